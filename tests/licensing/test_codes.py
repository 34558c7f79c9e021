"""Activation codes: made in bulk, never stored, and redeemed exactly once."""

import csv
import http.client
import io
import re
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

from harness import eventually, of

TAKEN, REVOKED = (409, "already_redeemed"), (409, "revoked")


def batch_of(node, count, **fields):
    node.feature("calls")
    node.product("voucher", {"feature": "calls", "quantity": 10})
    return node.ok("POST", "/v1/activation-codes", {"product": "voucher", "count": count, **fields})


def redeem(node, tenant, code, **options):
    return node.call("POST", of(tenant, "redeem"), {"code": code}, **options)


def refused(node, tenant, code):
    return node.refusal("POST", of(tenant, "redeem"), {"code": code})


def redemptions(node, batch):
    return node.items(f"/v1/activation-codes/{batch['id']}/redemptions")


def codes_in(sheet):
    return [row["code"] for row in csv.DictReader(io.StringIO(sheet))]


def test_the_largest_batch_is_exported_and_is_in_no_file(node):
    batch = batch_of(node, 100_000)
    codes = batch["codes"]
    assert len(set(codes)) == 100_000
    sheet = node.ok("GET", f"/v1/activation-codes/{batch['id']}/codes", headers={"Accept": "text/csv"})
    assert codes_in(sheet.decode()) == codes
    assert redeem(node, "acme", codes[-1], once="key").status == 200
    node.ok("POST", "/v1/activation-codes/revoke", {"code": codes[0]}, once="key")
    assert node.refusal("POST", "/v1/activation-codes", {"product": "voucher", "count": 100_001}) == (413, "too_large")

    node.stop()
    bare = {code.replace("-", "").encode() for code in codes}
    files = [path for path in node.home.rglob("*") if path.is_file()]
    assert any(b"voucher" in path.read_bytes() for path in files)
    for path in files:
        for run in re.findall(rb"[0-9A-Z]{25,}", path.read_bytes().upper().replace(b"-", b"")):
            assert bare.isdisjoint(run[start : start + 25] for start in range(len(run) - 24)), path


def test_the_command_line_exports_a_batch_as_csv(node):
    batch = batch_of(node, 20)
    exported = node.cli("codes", "export", batch["id"])
    assert (exported.returncode, codes_in(exported.stdout)) == (0, batch["codes"])


def test_spelling_is_forgiven_and_a_wrong_digit_is_not(node):
    spellings = [
        str.lower,
        lambda code: code.replace("-", ""),
        lambda code: f" {code.replace('-', ' ')}\r\n",
        lambda code: code.replace("-", "\u00a0\u2013\u00a0"),
        lambda code: code.replace("0", "O").replace("1", "l"),
    ]
    *codes, spare = batch_of(node, len(spellings) + 1, quantity=2)["codes"]
    for spell, code in zip(spellings, codes, strict=True):
        assert redeem(node, "acme", spell(code)).status == 200, spell(code)
    assert node.balance("calls")["granted"] == 20 * len(spellings)
    slips = [spare[:at] + ("7" if digit != "7" else "8") + spare[at + 1 :] for at, digit in enumerate(spare)]
    for wrong in [*slips, spare[:-1], spare + "0", "é" * 25, "-"]:
        assert refused(node, "acme", wrong) == (409, "unknown_code"), wrong


def test_codes_expire_and_are_revoked_singly_or_by_the_batch(timed):
    early, late = batch_of(timed, 2, expires_at="2027-02-01T00:00:00Z")["codes"]
    timed.set_clock("2027-01-31T23:59:59Z")
    assert redeem(timed, "acme", early).status == 200
    timed.set_clock("2027-02-01T00:00:00Z")
    assert refused(timed, "acme", late) == (409, "expired")

    batch = batch_of(timed, 3)
    used, single, rest = batch["codes"]
    assert redeem(timed, "acme", used).status == 200
    assert timed.refusal("POST", "/v1/activation-codes/revoke", {"code": used}) == TAKEN
    timed.ok("POST", "/v1/activation-codes/revoke", {"code": single})
    assert refused(timed, "acme", single) == REVOKED
    timed.ok("DELETE", f"/v1/activation-codes/{batch['id']}")
    assert refused(timed, "acme", rest) == REVOKED
    assert [(one["serial"], one["status"]) for one in redemptions(timed, batch)] == [(1, "redeemed"), (2, "revoked")]
    assert timed.balance("calls")["granted"] == 20


def test_a_code_whose_order_is_refused_is_not_used_up(node):
    (code,) = batch_of(node, 1)["codes"]
    node.ok("DELETE", "/v1/products/voucher")
    assert refused(node, "acme", code) == (409, "retired")
    node.product("voucher", {"feature": "calls", "quantity": 10})
    assert redeem(node, "other", code).status == 200
    assert refused(node, "acme", code) == TAKEN


def test_one_of_many_tenants_wins_a_code_and_may_ask_again(nodes, either_log):
    node = nodes(*either_log).start()
    tenants = [f"tenant-{number}" for number in range(16)]
    for code in batch_of(node, 4)["codes"]:
        with ThreadPoolExecutor(len(tenants)) as pool:
            replies = dict(zip(tenants, pool.map(redeem, [node] * 16, tenants, [code] * 16), strict=True))
        (winner,) = [tenant for tenant, reply in replies.items() if reply.status == 200]
        assert {reply.body["code"] for tenant, reply in replies.items() if tenant != winner} == {"already_redeemed"}
        assert redeem(node, winner, code).body == replies[winner].body
    assert len(node.items("/v1/orders?product=voucher")) == 4


def test_a_node_killed_between_claim_and_order_finishes_on_its_own(nodes, either_log):
    node = nodes(*either_log).start()
    batch = batch_of(node, 3000)
    waiting, answered = list(enumerate(batch["codes"], 1)), set()

    def redeem_until_killed():
        try:
            while waiting:
                serial, code = waiting.pop()
                if redeem(node, f"tenant-{serial}", code).status == 200:
                    answered.add(serial)
        except (OSError, http.client.HTTPException):
            return

    def finished():
        marks = redemptions(node, batch)
        return marks if {mark["status"] for mark in marks} == {"redeemed"} else None

    # Where a kill lands is chance. Only an order that is newer than the kill shows that it fell between the steps.
    for _ in range(10):
        enough = len(answered) + 25
        with ThreadPoolExecutor(16) as pool:
            workers = [pool.submit(redeem_until_killed) for _ in range(16)]
            try:
                eventually(lambda enough=enough: len(answered) >= enough, 60)
            finally:
                node.kill()
        killed_at = datetime.now(UTC)
        assert not any(worker.exception() for worker in workers)
        node.start()
        marks, orders = eventually(finished, 90), node.items("/v1/orders?product=voucher")
        wanted = [(mark["tenant"], f"{batch['id']}-{mark['serial']}") for mark in marks]
        assert sorted((order["tenant"], order["id"]) for order in orders) == sorted(wanted)
        assert answered <= {mark["serial"] for mark in marks}
        if any(datetime.fromisoformat(order["placed_at"]) > killed_at for order in orders):
            break
    else:
        raise AssertionError("no kill fell between the two steps")

    redeemed = {mark["serial"] for mark in marks}
    for serial in set(range(len(waiting) + 1, 3001)) - answered:
        status = redeem(node, "latecomer", batch["codes"][serial - 1]).status
        assert status == (409 if serial in redeemed else 200), serial
