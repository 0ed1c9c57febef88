"""From miniSEED records to conditioned samples on the common time grid."""
