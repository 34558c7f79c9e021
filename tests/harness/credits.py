"""A vendor whose wallet of credits pays for tokens and images, and who limits projects."""

from .node import of

LARGE = {"model": "large"}
FIVE_HOURS = {"unit": "hour", "every": 5, "anchor": "first_use"}
IMAGE_COST = 5


def define(node):
    """A thousand tokens cost 3 credits, or 15 of the large model."""
    node.feature("credits", decimals=1)
    rates = [{"cost": 3, "per": 1000}, {"cost": 15, "per": 1000, "when": LARGE}]
    node.feature("tokens", dimensions=["model"], paid_with={"feature": "credits", "rates": rates})
    node.feature("images", paid_with={"feature": "credits", "rates": [{"cost": IMAGE_COST}]})
    node.feature("projects", "allocated", unit="projects")
    return node


def images(quantity):
    return {"feature": "images", "quantity": quantity}


def tokens(quantity, **dimensions):
    return {"feature": "tokens", "quantity": quantity, "dimensions": dimensions}


def put_budget(node, name, **terms):
    return node.ok("PUT", of("acme", "budgets", name), terms)


def counter(node, budget, subject=None):
    return node.ok("GET", of("acme", "budgets", budget) + (f"?subject={subject}" if subject else ""))


def wallet(node):
    """What is used, held and left of the credits."""
    balance = node.balance("credits")
    return balance["used"], balance["held"], balance["remaining"]
