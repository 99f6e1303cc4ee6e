"""The centre's HTTP side: the pages and their files, the JSON, the metrics and DATEX II. All of it is read-only."""
