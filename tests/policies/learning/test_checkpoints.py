"""Choosing a checkpoint on the validation weeks."""

import pandas as pd
import pytest
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from p2p_env import InputError, P2PEnergyEnv
from p2p_env.sb3 import P2PHomeVecEnv
from policies import evaluate
from policies.learning.checkpoints import KeepBest
from tests.communities import constant_scenario

SCENARIO = constant_scenario([1, 3], [0, 0], days=28, import_price=[10] * 12 + [30] * 12, load_noise=0.3)


def model(normalised=True, **settings):
    venv = P2PHomeVecEnv(2, scenario=SCENARIO, action_mode="value", observation="compact", reward="saving")
    return PPO("MlpPolicy", VecNormalize(venv) if normalised else venv, n_steps=32, seed=0, **settings)


def validation(**settings):
    return P2PEnergyEnv(SCENARIO, **{"split": "validation"} | settings)


def test_the_kept_model_is_the_cheapest_for_all_homes_and_training_is_undisturbed(tmp_path):
    watched = model(learning_rate=0.03).learn(768, KeepBest(validation(), tmp_path, 256))
    curve = pd.read_csv(tmp_path / "validation.csv")
    assert list(curve["steps"]) == [0, 256, 512, 768, 768] and curve["cost"].min() < curve["cost"].iloc[-1]
    with pytest.warns(UserWarning, match="not held out"):
        scored = evaluate(validation(), [tmp_path], share=False, progress=False)
    assert scored.summary["cost"][0] == pytest.approx(curve["cost"].min(), rel=1e-12)
    alone = model(learning_rate=0.03).learn(768)
    assert all(map(torch.equal, watched.policy.parameters(), alone.policy.parameters()))


def test_every_checkpoint_meets_the_same_episodes(tmp_path):
    model(False, learning_rate=0.0).learn(256, KeepBest(validation(), tmp_path, 64))
    costs = pd.read_csv(tmp_path / "validation.csv")["cost"]
    assert len(costs) == 6 and costs.nunique() == 1


def test_the_test_weeks_another_fold_and_a_used_folder_are_refused(tmp_path):
    for split in ("test", "train"):
        with pytest.raises(InputError, match="expected split='validation'"):
            KeepBest(validation(split=split), tmp_path)
    with pytest.raises(InputError, match="trained on fold 0, so the validation weeks of fold 2"):
        model().learn(1, KeepBest(validation(fold=2), tmp_path))
    (tmp_path / "best_model.zip").touch()
    with pytest.raises(InputError, match=r"already holds best_model\.zip"):
        KeepBest(validation(), tmp_path)
