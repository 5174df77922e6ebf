"""What the library raises and warns."""


class InputError(ValueError):
    """A contract, model, method or book that cannot be priced as given."""


class AccuracyWarning(UserWarning):
    """Prices are less accurate than was asked. Their `.error` says by how much."""


class ImpliedVolWarning(UserWarning):
    """Some prices have no implied vol, and got NaN. The message says why."""
