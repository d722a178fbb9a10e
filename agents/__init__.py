"""One station: its state machine, rules, guards and asyncio shell."""
