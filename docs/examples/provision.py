import json
import os

from confluent_kafka import Producer


def report(error, message):
    if error:
        raise SystemExit(f"not published: {error}")


tier = {"name": "tier", "value": "premier", "quantity": {"value": 250, "unit": "users"}}
whole_list = {"tenant": "acme", "version": 7, "entitlements": [tier]}

producer = Producer({"bootstrap.servers": os.environ["GRANTBOOK_KAFKA"], "enable.idempotence": True})
topic = os.environ.get("GRANTBOOK_TOPIC_PREFIX", "grantbook") + ".provisioning"
producer.produce(topic, json.dumps(whole_list), key=whole_list["tenant"], on_delivery=report)
if producer.flush(30):
    raise SystemExit("Kafka did not confirm the message")
