//! Each load of the `live` scenario, small, and the faults that its checks must find.

use crate::{
    Hub, SECRET, SERVER_KEY,
    checker::{assert_finds_in, first, is_message},
    clean_report, figure, harness, harness_on_postgres, timed,
};
use serde_json::{Value, json};

const BRIEFLY: &str = "--warmup 0s --duration 1s";
const MESSAGES: &str = "live --users 3 --rate 10";
/// With the host, the room grows beyond the 100 members above which the hub merges frames.
const MERGED_JOINS: &str = "live --load joins --users 120 --summary";
const MERGED_REACTIONS: &str = "live --load reactions --users 120 --reactions 60 --summary";

async fn run(arguments: &str) -> Value {
    clean_report(&mut harness(&format!("{arguments} {BRIEFLY}"))).await
}

fn without(kind: &'static str) -> impl FnMut(Value) -> Vec<Value> {
    move |frame| if frame["type"] == kind { vec![] } else { vec![frame] }
}

#[tokio::test]
async fn every_viewer_gets_every_message() {
    for viewers in ["", "--guests"] {
        let report = run(&format!("live --users 20 --rate 10 {viewers}")).await;
        assert_eq!(report["checkedMessages"], 10);
        assert_eq!(report["checkedDeliveries"], 200);
        assert!(timed(&report, "ack") > 0);
        assert_eq!(timed(&report, "delivery"), 20 * timed(&report, "ack"));
    }
}

#[tokio::test]
#[ignore = "needs Postgres and Redis: run scripts/test"]
async fn viewers_on_three_nodes_get_every_message() {
    let report = clean_report(&mut harness_on_postgres(&format!("live --nodes 3 --users 30 {BRIEFLY}"))).await;
    assert_eq!(report["checkedDeliveries"], 150);
}

#[tokio::test]
async fn two_harnesses_share_a_room() {
    let hub = Hub::start().await;
    let url = format!("http://{}", hub.address);
    let client = reqwest::Client::builder().no_proxy().tls_certs_only([]).build().unwrap();
    let group = json!({"type": "group", "visibility": "open", "memberIds": ["owner"]});
    let request = client.post(format!("{url}/v1/conversations")).bearer_auth(SERVER_KEY).body(group.to_string());
    let created: Value = serde_json::from_slice(&request.send().await.unwrap().bytes().await.unwrap()).unwrap();

    let arguments = format!("{MESSAGES} {BRIEFLY} --url {url} --conversation {}", created["id"].as_str().unwrap());
    let watch = async || {
        let mut command = harness(&arguments);
        clean_report(command.env("TIDINGS_JWT_SECRET", SECRET).env("TIDINGS_SERVER_KEY", SERVER_KEY)).await
    };
    for report in futures_util::future::join_all([watch(), watch()]).await {
        assert_eq!(report["checkedMessages"], 10);
        assert_eq!(timed(&report, "delivery"), 3 * timed(&report, "ack"));
    }
}

#[tokio::test]
async fn a_message_that_a_viewer_misses_or_gets_twice_is_caught() {
    // No later message shows the gap that the last one leaves.
    for seq in [3, 10] {
        let lose = move |frame| if is_message(&frame, seq) { vec![] } else { vec![frame] };
        assert_finds_in(MESSAGES, json!({"lost": 1}), lose).await;
    }
    assert_finds_in(MESSAGES, json!({"repeated": 1}), first("message.new", |frame| vec![frame; 2])).await;
}

#[tokio::test]
async fn a_skipped_frame_is_a_miss() {
    let add_skipped = |frame: Value| {
        let skipped = json!({"type": "skipped", "conversationId": frame["message"]["conversationId"]});
        vec![skipped, frame]
    };
    assert_finds_in(MESSAGES, json!({"lost": 1}), first("message.new", add_skipped)).await;
}

#[tokio::test]
async fn a_body_that_changes_for_one_viewer_is_caught() {
    let change = |mut frame: Value| {
        frame["message"]["body"] = json!("something else");
        vec![frame]
    };
    assert_finds_in(MESSAGES, json!({"wrongContent": 1, "lost": 1}), first("message.new", change)).await;
}

/// The hub's own timers may write a row meanwhile, so the test only rules out a row for each viewer.
async fn assert_visits_write_no_rows_for_viewers(harness: fn(&str) -> tokio::process::Command) {
    for viewers in ["", "--guests"] {
        let arguments = format!("live --load visits --users 40 --linger 3s {viewers} {BRIEFLY}");
        let report = clean_report(&mut harness(&arguments)).await;
        assert_eq!(timed(&report, "connect"), 40);
        assert!(figure(&report, "framesPerUser") >= 2.0, "each viewer gets `ready` and an `ack`");
        assert!(figure(&report, "rowsWrittenBySend") >= 2.0, "a send writes its message and the log");
        assert!(figure(&report, "rowsWritten") < 10.0, "{}", report["figures"]);
    }
}

#[tokio::test]
async fn visits_write_no_rows_for_viewers_on_sqlite() {
    assert_visits_write_no_rows_for_viewers(harness).await;
}

#[tokio::test]
#[ignore = "needs Postgres and Redis: run scripts/test"]
async fn visits_write_no_rows_for_viewers_on_postgres() {
    assert_visits_write_no_rows_for_viewers(harness_on_postgres).await;
}

#[tokio::test]
async fn each_join_and_reaction_reaches_each_member_without_summaries() {
    let joins = run("live --load joins --users 20").await;
    // Each user is told of their own join, and of each later one.
    assert!(figure(&joins, "frames") >= f64::from(20 + 20 * 19 / 2));
    assert!(timed(&joins, "bystander") > 0);

    let reactions = run("live --load reactions --users 20 --reactions 5").await;
    assert_eq!(figure(&reactions, "frames"), 100.0);
    assert_eq!(timed(&reactions, "reaction"), 5);
}

#[tokio::test]
async fn members_end_with_the_right_counts_from_summaries() {
    let joins = run(MERGED_JOINS).await;
    assert_eq!(timed(&joins, "join"), 120);
    let reactions = run(MERGED_REACTIONS).await;
    assert!(figure(&reactions, "framesPerUser") < 60.0);
}

#[tokio::test]
async fn a_member_who_misses_a_single_event_is_caught() {
    let wrong = json!({"wrongContent": 1});
    let reactions = "live --load reactions --users 5 --reactions 3";
    assert_finds_in(reactions, wrong.clone(), first("reaction.added", |_| vec![])).await;
    assert_finds_in("live --load joins --users 5", wrong, without("conversation.added")).await;
}

#[tokio::test]
async fn a_client_that_ends_with_a_wrong_count_is_caught() {
    let spoil = |mut frame: Value| {
        for pointer in
            ["/count", "/memberCount", "/conversation/memberCount", "/result/viewerCount", "/reactions/0/count"]
        {
            if let Some(count) = frame.pointer_mut(pointer) {
                *count = json!(1000);
            }
        }
        vec![frame]
    };
    for load in [MERGED_JOINS, MERGED_REACTIONS, "live --load visits --users 3 --linger 0s"] {
        assert_finds_in(load, json!({"wrongContent": 1}), spoil).await;
    }
}
