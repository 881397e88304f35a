"""The benchmarks still run, on a tiny grid. Their times are not judged."""

from benchmarks import certified, headline, paper, pglib, plots, retrain, solver, solver_scaling
from benchmarks.record import read


def test_certified_table_has_a_row_a_seed(tmp_path):
    certified.main(
        ["case9", "--out", str(tmp_path), "--tested=5", "--epochs=4", "--seeds", "0", "1"]
    )
    rows = read(tmp_path, "certified")
    assert [(row["seed"], row["snapshots"], row["failed"]) for row in rows] == [
        (0, 5, 0),
        (1, 5, 0),
    ]
    assert rows[0]["machine"]["casadi"]
    assert [row["No dispatch"] for row in headline.table(tmp_path)] == ["0 of 5"]
    plots.main(["--out", str(tmp_path), "--images", str(tmp_path)])
    assert (tmp_path / "certified.png").read_bytes().startswith(b"\x89PNG")


def test_paper_tables_have_a_row_a_method(tmp_path):
    options = ["case9", "--out", str(tmp_path), "--tested=5", "--samples=128", "--epochs=2"]
    paper.main([*options, "--methods", "m0", "m4"])
    paper.main([*options, "--methods", "m4", "--timing"])
    assert [row["method"] for row in read(tmp_path, "paper")] == ["m0", "m4"]
    assert read(tmp_path, "paper_ridge")[0]["ridge_l2_p"] > 0
    assert read(tmp_path, "paper_times")[0]["gradient_mb"] > 0


def test_retrain_table_passes_options_on_to_the_command(tmp_path):
    config = tmp_path / "small.toml"
    config.write_text("[sampling]\nsamples = 64\n[training]\nlabels = 10\nheld_out = 4\nepochs = 3")
    retrain.main(["case9", "--out", str(tmp_path), f"--config={config}"])
    (row,) = read(tmp_path, "retrain")
    assert row["snapshots"] == 4
    assert row["peak_gb"] > 0.1
    assert row["solves"] == row["wall_s"] / row["solve_s"]


def test_solver_tables_compare_with_ipopt(tmp_path):
    options = ["case30", "--out", str(tmp_path), "--feasible=8", "--singles=1"]
    solver.main(options)
    solver.main([*options, "--missed"])
    (row,), (missed,) = read(tmp_path, "solver"), read(tmp_path, "solver_missed")
    assert (row["certified"], missed["optimal"], missed["only_ipopt_solves"]) == (8, 8, 0)
    assert missed["infeasible"] == missed["draws"] - 8 > 0
    assert row["dearer_at_most"] < 2e-6
    plots.main(["--out", str(tmp_path), "--images", str(tmp_path)])
    assert (tmp_path / "solver.png").read_bytes().startswith(b"\x89PNG")
    assert solver_scaling.measure("case30")["certified"]


def test_pglib_table_counts_the_published_optima(tmp_path, capsys):
    pglib.main(["--out", str(tmp_path), "--buses=14"])
    assert capsys.readouterr().out.endswith("9 of 9 are within 0.01%.\n")
