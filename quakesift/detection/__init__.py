"""Detection over a span: a pure function of the samples, the configuration and the templates."""
