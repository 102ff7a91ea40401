//! Each scenario, small, on a local hub.

use crate::{clean_report, figure, harness, harness_on_postgres, timed};
use serde_json::Value;

const BRIEFLY: &str = "--warmup 0s --duration 1s";

fn median(report: &Value, name: &str) -> f64 {
    report["latencies"][name]["p50Ms"].as_f64().unwrap()
}

#[tokio::test]
async fn idle_fills_a_node_and_writes_to_each_socket() {
    let mut command = harness("idle --users 20 --duration 100ms --fill");
    let report = clean_report(command.env("TIDINGS_MAX_SOCKETS", "13")).await;
    assert_eq!(report["figures"]["sockets"], 13.0);
    assert!(report["checkedMessages"].as_u64().unwrap() >= 7);
}

#[tokio::test]
async fn direct_messages_saturate_several_tenants() {
    let report = clean_report(&mut harness(&format!("direct --users 15 --tenants 3 --in-flight 8 {BRIEFLY}"))).await;
    assert_eq!(report["tenants"], 3);
    assert!(report["checkedMessages"].as_u64().unwrap() >= 8);
    assert_eq!(report["checkedDeliveries"], report["checkedMessages"]);
}

#[tokio::test]
async fn a_room_delivers_to_each_member_who_is_online() {
    let report = clean_report(&mut harness(&format!("room --users 6 --members 1100 {BRIEFLY}"))).await;
    assert!(timed(&report, "ack") > 0);
    assert_eq!(timed(&report, "delivery"), 5 * timed(&report, "ack"));
}

#[tokio::test]
async fn a_mixed_day_times_every_kind_of_call() {
    let report = clean_report(&mut harness(&format!("mixed --users 12 --rate 200 {BRIEFLY}"))).await;
    for name in ["ack", "delivery", "read", "list", "messages", "search"] {
        assert!(timed(&report, name) > 0, "no {name} in {report}");
    }
}

#[tokio::test]
async fn a_mixed_day_stays_exact_while_groups_are_deleted() {
    let arguments = format!("mixed --users 24 --tenants 2 --rate 200 --delete-every 100ms {BRIEFLY}");
    let report = clean_report(&mut harness(&arguments)).await;
    assert!(figure(&report, "deletions") > 0.0);
}

#[tokio::test]
async fn a_realistic_mix_has_every_operation_and_is_compared_with_plain_sends() {
    for over in ["socket", "rest"] {
        let arguments = format!("realistic --users 16 --rate 500 --mix plain,chat,changes --over {over} {BRIEFLY}");
        let report = clean_report(&mut harness(&arguments)).await;

        let changes = ["reaction", "reply", "edit", "delete", "pin"];
        for name in changes.into_iter().chain(["ack", "read", "upload", "piece", "join and leave"]) {
            assert!(timed(&report, &format!("chat: {name}")) > 0, "no {name} in {}", report["latencies"]);
            assert_eq!(timed(&report, &format!("plain: {name}")) > 0, name == "ack", "{name}");
        }
        assert!(timed(&report, "changes: edit") > 0 && timed(&report, "changes: read") == 0);
        let ratio = median(&report, "chat: ack") / median(&report, "plain: ack");
        assert!((figure(&report, "chat.sendP50Ms.ratio") / ratio - 1.0).abs() < 1e-9);
    }
}

#[tokio::test]
async fn a_webhook_and_phones_hear_of_a_realistic_mix() {
    let arguments = format!("realistic --users 12 --tenants 2 --in-flight 4 --mix chat --push --webhook {BRIEFLY}");
    let report = clean_report(&mut harness(&arguments)).await;
    assert!(figure(&report, "webhookEvents") >= timed(&report, "chat: ack") as f64);
    assert!(figure(&report, "pushes") > 0.0);
}

#[tokio::test]
async fn bystanders_are_timed_with_and_without_streams() {
    let report = clean_report(&mut harness(&format!("streams --streams 2 --pieces 3 --rounds 2 {BRIEFLY}"))).await;
    assert!(timed(&report, "spread: piece") > 0 && timed(&report, "none: piece") == 0);
    assert!(figure(&report, "spread.sendP50Ms.ratio") > 0.0);
}

#[tokio::test]
async fn every_piece_that_falls_due_is_written() {
    for over in ["rest", "socket"] {
        let streams = "streams --streams 3 --placement spread --pieces-per-second 20 --pieces 8 --bystander-rate 0";
        let report = clean_report(&mut harness(&format!("{streams} --over {over} {BRIEFLY}"))).await;
        // Each stream's 20 pieces fill three messages.
        assert_eq!(report["checkedMessages"], 9, "{over}");
        assert!(timed(&report, "spread: piece") > 0, "{over}");
    }
}

#[tokio::test]
async fn polling_clients_get_every_message() {
    let report = clean_report(&mut harness(&format!("polling --users 6 --rate 30 {BRIEFLY}"))).await;
    assert!(timed(&report, "delivery") > 0);
    assert_eq!(report["checkedDeliveries"], report["checkedMessages"]);
}

#[tokio::test]
async fn a_storm_replays_what_was_missed() {
    let report = clean_report(&mut harness("storm --users 20 --missed 3")).await;
    assert_eq!((timed(&report, "resume"), report["checkedDeliveries"].as_u64()), (20, Some(30)));
}

#[tokio::test]
async fn a_history_is_measured_at_each_size() {
    let report =
        clean_report(&mut harness("history --conversations 25 --messages 200 --grow-to 200,300 --samples 2")).await;
    assert_eq!(report["checkedMessages"], 300);
    for name in ["list", "unread", "search common", "search rare", "resume"] {
        assert_eq!([200, 300].map(|total| timed(&report, &format!("{name} at {total}"))), [2, 2], "{name}");
    }
}

#[tokio::test]
async fn neighbours_are_refused_and_the_quiet_users_are_served() {
    let mut command = harness("neighbours --tenants 2 --messages 200 --members 50 --sockets 20 --within 1m");
    let report = clean_report(&mut command).await;

    assert!(report["figures"]["neighbourRefusals"].as_f64().unwrap() >= 54.0, "ten of 64 slow uploads are taken");
    for beside in ["old reads", "searches", "an erasure", "slow uploads", "large groups", "resumes", "long replies"] {
        assert!(timed(&report, &format!("send beside {beside}")) > 0, "{beside}");
    }
}

async fn on_postgres(arguments: &str) -> Value {
    clean_report(&mut harness_on_postgres(&format!("{arguments} {BRIEFLY}"))).await
}

#[tokio::test]
#[ignore = "needs Postgres and Redis: run scripts/test"]
async fn no_write_is_quicker_than_the_databases_delay() {
    let report = on_postgres("direct --nodes 2 --users 4 --rate 5 --database-delay 30ms").await;
    assert_eq!(report["target"], "a local hub on Postgres with Redis, 30ms away");
    assert!(report["latencies"]["ack"]["p50Ms"].as_f64().unwrap() >= 30.0);
}

#[tokio::test]
#[ignore = "needs Postgres and Redis: run scripts/test"]
async fn a_local_hub_runs_several_nodes_on_postgres() {
    let report = on_postgres("mixed --nodes 2 --tenants 2 --users 12 --rate 100").await;
    assert_eq!((&report["nodes"], &report["target"]), (&2.into(), &"a local hub on Postgres with Redis".into()));
    assert!(timed(&report, "delivery") > 0);
}

#[tokio::test]
#[ignore = "needs Postgres and Redis: run scripts/test"]
async fn three_nodes_stay_exact_under_a_realistic_mix() {
    let report = on_postgres("realistic --nodes 3 --users 16 --in-flight 20").await;
    assert!(figure(&report, "chat.operationsPerSecond.ratio") > 0.0);
}

#[tokio::test]
#[ignore = "needs Postgres and Redis: run scripts/test"]
async fn three_nodes_stay_exact_while_groups_are_deleted() {
    let report = on_postgres("mixed --nodes 3 --users 48 --rate 100 --delete-every 100ms").await;
    assert!(figure(&report, "deletions") > 0.0);
}

#[tokio::test]
#[ignore = "needs Postgres and Redis: run scripts/test"]
async fn streams_over_three_nodes_are_compared_with_those_on_one() {
    let report = on_postgres("streams --nodes 3 --streams 3 --placement one-node,spread --over socket").await;
    assert!(figure(&report, "spread.piecesPerSecond.ratio") > 0.0);
}
