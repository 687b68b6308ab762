"""mhlens."""
