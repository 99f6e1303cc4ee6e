"""The broker, our topics and payloads, and other people's feeds."""
