"""All that is served over HTTP: the page, its JSON API, the FDSN event service, health and metrics."""
