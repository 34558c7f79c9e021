import os
from urllib.parse import quote

import requests
from requests.adapters import HTTPAdapter, Retry

server = os.environ["GRANTBOOK_SERVER"]
session = requests.Session()
session.headers["Authorization"] = f"Bearer {os.environ['GRANTBOOK_KEY']}"
session.mount(server, HTTPAdapter(max_retries=Retry(5, status_forcelist=[503], allowed_methods=["POST"])))


def admit(tenant, request_id, calls):
    """Spends the calls, or says why not. The idempotency key makes every retry count once."""
    reply = session.post(
        f"{server}/v1/tenants/{quote(tenant, safe='')}/consume",
        json={"feature": "api-calls", "quantity": calls},
        headers={"Idempotency-Key": request_id},
        timeout=15,
    )
    if reply.status_code == 409:
        return f"refused: {reply.json()['code']}"
    reply.raise_for_status()
    return f"admitted: {reply.json()['remaining']} left"


print(admit("acme", "request-1", 1700))  # admitted: 300 left
print(admit("acme", "request-2", 1700))  # refused: insufficient_balance
