from support.commands import command, stand_ins

__all__ = ["command", "stand_ins"]
