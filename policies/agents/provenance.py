"""On which weeks an agent was trained, as far as it or its file tells."""

import json
import warnings
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from p2p_env.errors import InputError

from ..files import read_arrays
from .agent import ModelAgent
from .loading import is_ours, model_file
from .sb3_models import Sb3Model


class Provenance(NamedTuple):
    """``fold`` is None if unknown."""

    fold: int | None = None
    saw_test_weeks: bool = False


def provenance(agent: Any) -> Provenance:
    """Of a saved agent's path, of one of our fitted policies, or of a Stable-Baselines3 model."""
    if isinstance(agent, Path):
        return _of_file(model_file(agent))
    if isinstance(agent, ModelAgent):
        return provenance(agent.model)
    if isinstance(agent, Sb3Model) or hasattr(agent, "get_vec_normalize_env"):
        return _of_space(vars(agent.action_space), agent.num_timesteps)
    return Provenance(None if isinstance(agent, type) else getattr(agent, "_fitted_fold", None))


def check_unseen(agent: Any, fold: int, split: str) -> None:
    """Refuse the held-out weeks of another fold than the agent's own, since it trained on those."""
    trained = provenance(agent)
    if split in ("test", "validation") and trained.fold not in (None, fold):
        raise InputError(
            f"policy: it was trained on fold {trained.fold}, so the {split} weeks of fold {fold} are not its "
            f"own. Score it with fold={trained.fold} (--fold {trained.fold})"
        )
    if split == "test" and trained.saw_test_weeks:
        warnings.warn(
            "policy: it was trained on these test weeks, which flatters it. Train with split='train'",
            stacklevel=2,
        )


def _of_file(file: Path) -> Provenance:
    if is_ours(file):
        with read_arrays(file, "p2p-env train") as (header, _):
            return Provenance(header.get("fold", 0))
    try:  # Stable-Baselines3 writes a space's attributes beside its pickle.
        with zipfile.ZipFile(file) as archive:
            data = json.loads(archive.read("data"))
        return _of_space(data["action_space"], data.get("num_timesteps", 0))
    except (KeyError, ValueError, TypeError, zipfile.BadZipFile):
        return Provenance()  # Loading it will say what is wrong.


def _of_space(attributes: Mapping[str, Any], steps: int) -> Provenance:
    """Our action spaces name their fold. Before there were folds, they named only their mode."""
    fold = attributes.get("fold", 0 if "action_mode" in attributes else None)
    return Provenance(fold, steps > 0 and attributes.get("split") in ("test", "all"))
