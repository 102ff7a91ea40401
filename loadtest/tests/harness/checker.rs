//! Each kind of fault is planted between a sound hub and the harness, which must find that one and no other.

use crate::{Hub, SECRET, harness, proxy, report};
use serde_json::{Value, json};

/// The exit status and the report, when one user's frames pass through `tamper`.
async fn run_with(tamper: impl FnMut(Value) -> Option<Vec<Value>> + Send + 'static) -> (i32, Value) {
    let hub = Hub::start().await;
    let url = proxy::start(hub.address.clone(), Box::new(tamper)).await;
    let mut command =
        harness(&format!("direct --url {url} --users 2 --rate 40 --warmup 0s --duration 1s --patience 3s"));
    report(command.env("TIDINGS_JWT_SECRET", SECRET)).await
}

async fn assert_finds(expected: Value, mut tamper: impl FnMut(Value) -> Vec<Value> + Send + 'static) {
    let (status, mut report) = run_with(move |frame| Some(tamper(frame))).await;
    report["faults"].as_object_mut().unwrap().retain(|_, count| count != 0);
    assert_eq!((status, &report["faults"]), (1, &expected));
}

fn is_message(frame: &Value, seq: u64) -> bool {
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
