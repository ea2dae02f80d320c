"""The dashboard, the JSON API and the report."""
