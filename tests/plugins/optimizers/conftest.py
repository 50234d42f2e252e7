from support.trials import trials

__all__ = ["trials"]
