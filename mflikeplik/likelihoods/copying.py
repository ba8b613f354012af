"""Pickling and copying a Cobaya component that sits in a model."""

from typing import Any

from cobaya.log import LoggedError
from cobaya.theory import Theory


class _Seat:
    """Kept by a model's provider. A copy of it gives the component's copy the provider's copy."""

    def __init__(self, component: Theory, provider: Any) -> None:
        self.component, self.provider = component, provider

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.component.provider = self.provider


class CopiesAlone(Theory):
    """A component whose copy leaves the model behind, unless the model is copied with it.

    A model holds lambdas and often a Boltzmann code, which pickle refuses. So the way from the
    component to the model is left out of its state, and restored from the model's side.
    """

    def initialize_with_provider(self, provider: Any) -> None:
        super().initialize_with_provider(provider)
        vars(provider).setdefault("_mflikeplik_seats", []).append(_Seat(self, provider))

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "provider": None}

    def _provider(self) -> Any:
        """The provider of the model that this component is in."""
        if self.provider is None:
            raise LoggedError(
                self.log,
                "This object is in no Cobaya model (a copy leaves its model behind), so it has "
                "no theory to ask. Call loglike with the spectra.",
            )
        return self.provider
