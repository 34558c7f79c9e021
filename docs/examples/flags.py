import os

from openfeature import api
from openfeature.contrib.provider.ofrep import OFREPProvider
from openfeature.evaluation_context import EvaluationContext

headers = {"Authorization": f"Bearer {os.environ['GRANTBOOK_KEY']}"}
api.set_provider_and_wait(OFREPProvider(os.environ["GRANTBOOK_SERVER"], headers_factory=lambda: headers))
flags, acme = api.get_client(), EvaluationContext(targeting_key="acme")

print(flags.get_boolean_value("sso", False, acme))  # True
print(flags.get_string_value("tier", "none", acme))  # premier
