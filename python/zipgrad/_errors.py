"""What the package raises and warns of."""


class Error(Exception):
    """The base of zipgrad's exceptions. The text quotes the line of the program, where one is to blame."""


class ProgramError(Error, ValueError):
    """A program does not parse, check or compile."""


class ArgumentError(Error, TypeError, ValueError):
    """A value is missing or does not fit its parameter, or a setting is wrong."""


class RunError(Error, RuntimeError):
    """A run failed, as it does on an index out of range."""


class UnsupportedError(Error, NotImplementedError):
    """A JAX function uses something that zipgrad cannot translate."""


class NumericalWarning(RuntimeWarning):
    """A result is not finite, or a derivative met zero times infinity."""
