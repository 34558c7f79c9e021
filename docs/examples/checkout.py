import json
import os

from confluent_kafka import Producer


def report(error, message):
    if error:
        raise SystemExit(f"not published: {error}")


order = {"tenant": "acme", "id": "order-1", "external_id": "ERP-77", "items": [{"product": "starter", "quantity": 2}]}

producer = Producer({"bootstrap.servers": os.environ["GRANTBOOK_KAFKA"], "enable.idempotence": True})
topic = os.environ.get("GRANTBOOK_TOPIC_PREFIX", "grantbook") + ".checkouts"
producer.produce(topic, json.dumps(order), key=order["tenant"], on_delivery=report)
if producer.flush(30):
    raise SystemExit("Kafka did not confirm the message")
