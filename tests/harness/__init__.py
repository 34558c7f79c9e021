"""Starts the real binary on loopback, and talks to it as any client would."""

from .node import ADMIN_KEY, MASTER_KEY, Node, Reply, cli, eventually, free_port, of, required

__all__ = ["ADMIN_KEY", "MASTER_KEY", "Node", "Reply", "cli", "eventually", "free_port", "of", "required"]
