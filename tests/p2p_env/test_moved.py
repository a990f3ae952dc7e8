"""``p2p_env.policies``, the second name of our policies."""

import subprocess
import sys


def test_a_users_own_policies_module_does_not_hide_ours(tmp_path):
    (tmp_path / "policies.py").write_text("MINE = 1\n")
    code = (
        "import policies, p2p_env; from p2p_env.policies import evaluate; assert policies.MINE;"
        "evaluate(p2p_env.P2PEnergyEnv(split='test'), ['lyapunov'], episodes=1, share=False)"
    )
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)


def test_without_a_rival_both_names_are_one_package():
    import policies.learning
    from p2p_env.policies import Greedy
    from p2p_env.policies.learning import load_agent

    assert Greedy is policies.Greedy and load_agent is policies.learning.load_agent
