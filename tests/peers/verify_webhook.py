"""Checks a journal's entry with the reference library, and prints its type: SECRET ENTRY."""

import json
import sys

from standardwebhooks import Webhook

entry = json.loads(sys.argv[2])
print(Webhook(sys.argv[1]).verify(entry["body"], entry["headers"])["type"])
