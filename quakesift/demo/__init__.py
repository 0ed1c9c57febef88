"""Ready-made projects: a synthetic swarm with planted truth, and a small real recording."""
