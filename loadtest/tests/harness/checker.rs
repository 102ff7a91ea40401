//! Each kind of fault is planted between a sound hub and the harness, which must find that one and no other.

use crate::{Hub, SECRET, SERVER_KEY, harness, proxy, report};
use serde_json::{Value, json};

const DIRECT: &str = "direct --users 2 --rate 40";
/// Of three users, each is in most conversations.
const REALISTIC: &str = "realistic --users 3 --rate 400 --mix chat";
const DELETIONS: &str = "mixed --users 3 --rate 40 --delete-every 100ms";

type Frames = Option<Vec<Value>>;

/// The exit status and the report, when one user's frames pass through `tamper`.
async fn run_with(tamper: impl FnMut(Value) -> Frames + Send + 'static) -> (i32, Value) {
    run_scenario(DIRECT, tamper).await
}

async fn run_scenario(scenario: &str, tamper: impl FnMut(Value) -> Frames + Send + 'static) -> (i32, Value) {
    let hub = Hub::start().await;
    let url = proxy::start(hub.address.clone(), Box::new(tamper)).await;
    let mut command = harness(&format!("{scenario} --url {url} --warmup 0s --duration 1s --patience 3s"));
    report(command.env("TIDINGS_JWT_SECRET", SECRET).env("TIDINGS_SERVER_KEY", SERVER_KEY)).await
}

async fn assert_finds(expected: Value, tamper: impl FnMut(Value) -> Vec<Value> + Send + 'static) {
    assert_finds_in(DIRECT, expected, tamper).await;
}

pub async fn assert_finds_in(
    scenario: &str,
    expected: Value,
    mut tamper: impl FnMut(Value) -> Vec<Value> + Send + 'static,
) {
    let (status, mut report) = run_scenario(scenario, move |frame| Some(tamper(frame))).await;
    report["faults"].as_object_mut().unwrap().retain(|_, count| count != 0);
    assert_eq!((status, &report["faults"]), (1, &expected));
}

/// Passes the first frame of this type through `tamper`, and leaves all others alone.
pub fn first(kind: &'static str, tamper: fn(Value) -> Vec<Value>) -> impl FnMut(Value) -> Vec<Value> {
    let mut is_first = true;
    move |frame| if frame["type"] == kind && std::mem::take(&mut is_first) { tamper(frame) } else { vec![frame] }
}

pub fn is_message(frame: &Value, seq: u64) -> bool {
    frame["type"] == "message.new" && frame["message"]["seq"] == seq
}

#[tokio::test]
async fn an_untouched_run_passes() {
    let (status, report) = run_with(|frame| Some(vec![frame])).await;
    assert_eq!(status, 0, "{report}");
    assert!(report["checkedDeliveries"].as_u64().unwrap() > 5);
}

#[tokio::test]
async fn a_lost_message_is_caught() {
    assert_finds(json!({"lost": 1}), |frame| if is_message(&frame, 3) { vec![] } else { vec![frame] }).await;
}

#[tokio::test]
async fn messages_lost_at_the_end_are_caught() {
    let keep = |frame: &Value| frame["message"]["seq"].as_u64().is_none_or(|seq| seq <= 2);
    let (status, report) = run_with(move |frame| Some(Some(frame).into_iter().filter(keep).collect())).await;
    assert_eq!((status, report["faults"]["lost"].as_u64()), (1, report["checkedMessages"].as_u64().map(|all| all - 2)));
}

#[tokio::test]
async fn a_repeated_message_is_caught() {
    assert_finds(json!({"repeated": 1}), |frame| vec![frame.clone(); 1 + usize::from(is_message(&frame, 3))]).await;
}

#[tokio::test]
async fn a_reordered_message_is_caught() {
    let mut held = Vec::new();
    let swap = move |frame| {
        if is_message(&frame, 3) {
            held.push(frame);
            vec![]
        } else if is_message(&frame, 4) {
            vec![frame, held.remove(0)]
        } else {
            vec![frame]
        }
    };
    assert_finds(json!({"reordered": 1}), swap).await;
}

#[tokio::test]
async fn a_wrong_delta_is_caught() {
    let mut first = true;
    let skew = move |mut frame: Value| {
        if frame["type"] == "unread" && std::mem::take(&mut first) {
            frame["delta"] = json!(1000);
        }
        vec![frame]
    };
    assert_finds(json!({"wrongUnread": 1}), skew).await;
}

#[tokio::test]
async fn a_badge_that_falls_behind_is_caught() {
    assert_finds(json!({"wrongUnread": 1}), |frame| if frame["type"] == "unread" { vec![] } else { vec![frame] }).await;
}

#[tokio::test]
async fn a_changed_body_is_caught() {
    let change = |mut frame| {
        if is_message(&frame, 3) {
            frame["message"]["body"] = json!("something else");
        }
        vec![frame]
    };
    assert_finds(json!({"wrongContent": 1, "lost": 1}), change).await;
}

#[tokio::test]
async fn a_broken_socket_resumes_and_is_an_error_but_no_fault() {
    let (status, report) = run_with(|frame| (!is_message(&frame, 3)).then(|| vec![frame])).await;
    assert_eq!(status, 3, "{report}");
    assert_eq!(report["errors"].as_object().unwrap().len(), 1, "{report}");
    assert_eq!(report["checkedDeliveries"], report["checkedMessages"]);
}

#[tokio::test]
async fn a_lost_change_is_caught() {
    for kind in ["reaction.added", "message.deleted", "member.added"] {
        assert_finds_in(REALISTIC, json!({"lost": 1}), first(kind, |_| vec![])).await;
    }
}

#[tokio::test]
async fn a_repeated_change_is_caught() {
    for kind in ["message.updated", "message.appended"] {
        assert_finds_in(REALISTIC, json!({"repeated": 1}), first(kind, |frame| vec![frame; 2])).await;
    }
}

#[tokio::test]
async fn a_wrong_reaction_count_or_piece_is_caught() {
    let change = |mut frame: Value| {
        frame["count"] = json!(1000);
        frame["text"] = json!("other text");
        vec![frame]
    };
    for kind in ["reaction.added", "message.appended"] {
        assert_finds_in(REALISTIC, json!({"wrongContent": 1}), first(kind, change)).await;
    }
}

#[tokio::test]
async fn a_lost_or_repeated_removal_is_caught() {
    assert_finds_in(DELETIONS, json!({"lost": 1}), first("conversation.removed", |_| vec![])).await;
    assert_finds_in(DELETIONS, json!({"repeated": 1}), first("conversation.removed", |frame| vec![frame; 2])).await;
}
