import os

import grpc
from grantbook.v1 import events_pb2, service_pb2_grpc, spending_pb2

ledger = service_pb2_grpc.LedgerServiceStub(grpc.insecure_channel(os.environ["GRANTBOOK_SERVER"].split("://")[1]))
metadata = [("authorization", f"Bearer {os.environ['GRANTBOOK_KEY']}")]

request = spending_pb2.ConsumeRequest(tenant="acme", feature="api-calls", quantity={"units": 5})
spent = ledger.Consume(request, timeout=15, metadata=[*metadata, ("idempotency-key", "request-3")])
print(spent.remaining.units, "left")

for item in ledger.WatchEvents(events_pb2.WatchEventsRequest(tenant="acme", after=0), metadata=metadata):
    print(item.sequence, item.type)
    if item.data.consumed.consumption.id == spent.id:
        break
