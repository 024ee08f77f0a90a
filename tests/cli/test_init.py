def test_a_setting_that_the_log_needs_is_asked_for_as_a_flag(tmp_path, command):
    log = tmp_path / "log.csv"
    log.write_text("time,Q1,TS\n04.03.2025 10:00,0,21\n04.03.2025 10:01,50,21.2\n")
    arguments = ("init", "tclab", log, "-o", tmp_path / "study.toml")
    refused = command(*arguments)
    assert refused.status == 2 and "day_first" in refused.err and "--read" in refused.err
    assert command(*arguments, "--read", "day_first=true").status == 0
