from support.processes import wait_for


def test_a_newcomer_gains_a_baseline_and_a_repaired_member_a_new_one(site):
    spy, _ = site.spy(), site.server()
    founders = [site.agent(member) for member in "abc"]
    site.wait_for_frfs(45, *"abc")
    assert [agent.stop() for agent in founders] == [0] * 3
    site.command("retrain")

    newcomer = site.agent("d")
    wait_for(lambda: spy.last("status/d").get("baseline_frfs", 0) >= 20, what=site.logs)
    assert site.members()["d"]["score"]["reference"] == "member"
    assert spy.payloads("baseline/d")
    newcomer.stop()

    repaired = {"simulator": {"damage": [{"frequency_drop": 0.01}]}}
    agent = site.agent("d", sensor=repaired)
    wait_for(lambda: spy.last("alarm/d").get("state") == "raised", what=site.logs)
    agent.kill()
    agent = site.agent("d", sensor={**repaired, "speed": 0.001})  # too slow to measure, so it must remember
    wait_for(lambda: "still in alarm" in agent.log and spy.last("status/d").get("state") == "alarm")
    agent.stop()

    site.agent("d", sensor=repaired)
    site.command("commission", "d", "--note", "patched")
    wait_for(
        lambda: spy.last("status/d").get("commission") == 1 and spy.last("status/d")["baseline_frfs"] >= 20,
        what=site.logs,
    )
    assert (spy.last("alarm/d")["state"], spy.last("alarm/d")["text"]) == ("cleared", "commissioned again")
    assert site.members()["d"]["state"] == "healthy"
