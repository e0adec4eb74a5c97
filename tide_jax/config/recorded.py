"""The `model.recorded.*` options."""

from tide_jax.config.section import Section, option
from tide_jax.errors import TideError


class RecordedConfig(Section):
    """What only a circuit of recorded neurons has."""

    hidden: int = option(20, "About so many neurons stand for those not recorded.", least=0)
    fits: int = option(
        8, "Circuits that are fitted side by side, from other first weights.", least=1
    )
    fit: int = option(0, "The one of them that analyses and run.weights look at, from 0.", least=0)

    def check(self) -> None:
        if self.fit >= self.fits:
            raise TideError(
                f"model.recorded.fit is {self.fit}, and the {self.fits} fits count from 0."
            )
