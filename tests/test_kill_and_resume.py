from tests.support import files
from tools.kill_and_resume import differences, kill_and_resume


def test_a_run_killed_four_times_ends_on_the_unbroken_bits(tmp_path):
    assert kill_and_resume(tmp_path, kills=4, seed=0)["kills"] == 4

    last = max((tmp_path / "broken").glob("checkpoint_*.h5"))
    files.spoil_values(last)
    assert differences(tmp_path / "unbroken", tmp_path / "broken") == [last.name]
