"""Exits with 0 while the frame loop runs. Set HEALTH_ADDRESS if the patch moves the page."""

import http.client
import os
import sys

connection = http.client.HTTPConnection(os.environ.get("HEALTH_ADDRESS", "127.0.0.1:8080"), timeout=3)
try:
    connection.request("GET", "/healthz")
    sys.exit(connection.getresponse().status != 200)
except OSError as error:
    sys.exit(f"no answer: {error}")
