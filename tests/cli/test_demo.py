from pathlib import Path


def test_the_demo_writes_three_reports_that_credit_the_data(cli):
    printed = cli(None, "demo", "--days=1").out
    assert "Audit: clean" in printed
    for role in ("operator", "seller", "buyer"):
        path = Path("demo-reports", f"{role}.html")
        assert str(path) in printed
        assert "Heart of the City Auckland, CC BY 4.0" in path.read_text("utf-8")


def test_a_folder_that_cannot_be_made_is_refused(cli):
    Path("taken").touch()
    assert "--reports-dir: Cannot write" in cli(None, "demo", "--reports-dir=taken", code=2).err
