"""The README's first screen, with the binary in GRANTBOOK_BIN in place of cargo's. It needs no Kafka."""

import json
import re


def test_the_first_screen(follow):
    with follow("README.md") as reader:
        link = re.search(r"http://\S+(/console\S+)", reader.run(" demo"))[1]
        assert [reader.api.call("GET", link, key=None).status for _ in range(2)] == [303, 401]

        assert re.search(r"^remaining +400$", reader.run("400 remain"), re.M)
        reader.run("refused: insufficient_balance")
        story = reader.run("history acme")
        assert "consumed 600 api-calls  [400 of 1000 calls left]" in story and "was refused consume" in story

        reader.stop_server()
        reader.run_from_prose("grantbook serve")
        assert json.loads(reader.type("grantbook tenants list --json"))["items"] == []
