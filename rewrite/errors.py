"""What can go wrong in defining or running rules."""


class RewriteError(Exception):
    """Base of the engine's errors. One raised inside a rule reaches the caller unwrapped."""


class RegistrationError(RewriteError):
    """A rule or a rule set is ill-formed."""


class AmbiguityError(RewriteError):
    """Two rules match a term and neither is more specific."""


class RuleError(RewriteError):
    """A rule raised, or returned something that is not a term."""


class CycleError(RewriteError):
    """Rules led from a term back to that term."""


class StepLimitError(RewriteError):
    """Rules were still firing at the step limit."""
