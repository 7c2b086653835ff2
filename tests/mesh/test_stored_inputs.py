import shutil

import roomfenicsx as rx
from roomfenicsx.case.files import new_case, store_case

CASE = """
[room]
size = [1, 1]
cell_size = 0.5
[air]
diffusivity = 1
[sensors.desk]
box = [[0, 1], [0, 1]]
reference = { file = "a/log.csv", column = "T" }  # "a/log.csv" stays in this comment
[disturbances.sun]
box = [[0, 1], [0, 1]]
signal = { file = 'b\\log.csv', column = "T" }
[simulation]
end_time = 1
"""


def test_a_copied_case_carries_logs_of_the_same_name(tmp_path):
    for folder, value in (("a", 3), ("b", 5)):
        (tmp_path / "old" / folder).mkdir(parents=True)
        (tmp_path / "old" / folder / "log.csv").write_text(f"t,T\n0,{value}\n1,{value}\n")
    (tmp_path / "old/case.toml").write_text(CASE)
    (tmp_path / "stored").mkdir()
    store_case(rx.load_case(tmp_path / "old/case.toml"), tmp_path / "stored")
    new_case(tmp_path / "new/case.toml", str(tmp_path / "old/case.toml"))
    shutil.rmtree(tmp_path / "old")
    for folder in ("stored", "new"):
        case = rx.load_case(tmp_path / folder / "case.toml")
        assert (case.sensors["desk"].reference.mean(1), case.disturbances["sun"].signal.mean(1)) == (3, 5)
    assert '# "a/log.csv" stays' in (tmp_path / "new/case.toml").read_text()
