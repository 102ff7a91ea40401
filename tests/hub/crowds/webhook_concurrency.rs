//! Tests a webhook's `concurrency`: requests overlap, but never within a conversation, and nothing is lost.

use std::collections::{BTreeMap, BTreeSet};

use crate::rich::receiver::{Receiver, Request, allowing_loopback};
use crate::support::*;

run_on! {
    [sqlite, postgres]:
        requests_overlap_up_to_the_limit_but_not_within_a_conversation,
        a_failing_conversation_holds_up_no_other_and_keeps_its_order,
        a_skip_gives_up_only_the_oldest_failing_request,
        a_killed_node_loses_nothing_and_keeps_each_conversations_order,
        without_concurrency_the_whole_log_keeps_its_order_through_a_failure;
    [sqlite]:
        an_endpoint_that_fails_everything_is_tried_by_few_conversations,
        a_removal_waits_behind_the_messages_of_its_conversation;
}

async fn start(setup: Setup, concurrency: usize, chat_count: usize) -> (TestApp, Vec<Chat>, Receiver) {
    let app = allowing_loopback(setup).start().await;
    let chats = join_all((0..chat_count).map(|_| app.ana.group([&app.ben]))).await;
    let receiver = Receiver::create(&app.backend, json!({"events": ["message.new"], "concurrency": concurrency})).await;
    (app, chats, receiver)
}

/// Returns the conversation and the `seq` of a request's message.
fn place(request: &Request) -> (Chat, u64) {
    let message = &request.body["data"]["message"];
    (Chat { id: message["conversationId"].text().to_owned() }, message["seq"].as_u64().unwrap())
}

/// Holds the last `seq` that the endpoint has accepted in each conversation.
#[derive(Default)]
struct Accepted(BTreeMap<Chat, u64>);

impl Accepted {
    /// Accepts a request, which may be a repeat but must not leave a gap.
    fn take(&mut self, request: Request) {
        let (chat, seq) = place(&request);
        let last = self.0.entry(chat).or_default();
        assert!(seq <= *last + 1, "message {seq} came before message {}", *last + 1);
        *last = seq.max(*last);
        request.answer(204);
    }

    fn total(&self) -> u64 {
        self.0.values().sum()
    }

    /// Accepts requests until there are `total` different ones, but refuses all that are about the `failing` chats.
    async fn take_until(&mut self, receiver: &mut Receiver, total: u64, failing: &[Chat]) {
        while self.total() < total {
            let request = receiver.next().await;
            let (chat, seq) = place(&request);
            if failing.contains(&chat) {
                assert_eq!(seq, self.0.get(&chat).unwrap_or(&0) + 1, "a request overtook one that fails");
                request.answer(500);
            } else {
                self.take(request);
            }
        }
    }
}

async fn requests_overlap_up_to_the_limit_but_not_within_a_conversation(setup: Setup) {
    let (app, chats, mut receiver) = start(setup, 4, 9).await;
    assert_like!(receiver.hook, {"concurrency": 4});
    // While this request is open, a backlog builds up that is then read as one page.
    app.ana.send(&chats[8], "first").await;
    let first = receiver.next().await;
    join_all(chats[..8].iter().map(|chat| app.ana.send_many(chat, 3))).await;
    first.answer(204);

    let mut open = Vec::new();
    for _ in 0..4 {
        open.push(receiver.next().await);
    }
    receiver.await_state(json!({"behind": 24})).await;

    assert!(receiver.is_idle(), "a fifth request is under way");
    let places: BTreeSet<_> = open.iter().map(place).collect();
    assert!(places.len() == 4 && places.iter().all(|(_, seq)| *seq == 1), "{places:?}");
    let mut accepted = Accepted::default();
    for request in open {
        accepted.take(request);
    }
    accepted.take_until(&mut receiver, 24, &[]).await;
    receiver.await_state(json!({"behind": 0})).await;
    assert_eq!(app.metric_sum("tidings_webhook_deliveries_total").await, 25.0);
}

async fn a_failing_conversation_holds_up_no_other_and_keeps_its_order(setup: Setup) {
    let (app, chats, mut receiver) = start(setup, 2, 4).await;
    let mut accepted = Accepted::default();
    app.ana.send(&chats[0], "poison").await;
    receiver.next().await.answer(500);

    // These are more than a page of the log, and more than the failing conversation reads at once.
    let sending = join_all(chats.iter().map(|chat| app.ana.send_many(chat, 70)));
    tokio::join!(sending, accepted.take_until(&mut receiver, 3 * 70, &chats[..1]));

    receiver.await_state(json!({"state": "failing", "behind": 4 * 70 + 1})).await;
    app.backend.call("POST", &format!("{}/retry", receiver.path())).await.ok();
    let healthy = json!({"state": "healthy", "behind": 0, "skippedAt": null});
    accepted.take_until(&mut receiver, 4 * 70 + 1, &[]).await;
    receiver.await_state_accepting(healthy).await;
}

async fn a_skip_gives_up_only_the_oldest_failing_request(setup: Setup) {
    let (app, chats, mut receiver) = start(setup, 4, 2).await;
    app.ana.send_many(&chats[0], 2).await;
    app.ana.send(&chats[1], "fails too").await;
    let mut ids = BTreeMap::new();
    while ids.len() < 2 {
        let request = receiver.next().await;
        ids.insert(place(&request).0, request.id.clone());
        request.answer(500);
    }
    let both_fail = r#"webhooks WHERE progress LIKE '%"stuck_at":{%"stuck_at":{%'"#;
    eventually("both failures are saved", async || app.database.count(both_fail).await == 1).await;

    let skipped = app.backend.call("POST", &format!("{}/skip", receiver.path())).await.ok();

    assert!(skipped["lastError"].text().contains(&ids[&chats[0]]), "{skipped}");
    let mut delivered = BTreeSet::new();
    while delivered.len() < 2 {
        let request = receiver.next().await;
        // An attempt may have been under way during the skip.
        if request.id == ids[&chats[0]] {
            request.answer(500);
        } else {
            delivered.insert(place(&request));
            request.answer(204);
        }
    }
    assert_eq!(delivered, BTreeSet::from([(chats[0].clone(), 2), (chats[1].clone(), 1)]));
}

async fn a_killed_node_loses_nothing_and_keeps_each_conversations_order(setup: Setup) {
    let (mut app, chats, mut receiver) = start(setup, 8, 6).await;
    let mut accepted = Accepted::default();
    let sending = join_all(chats.iter().map(|chat| app.ana.send_many(chat, 30)));
    tokio::join!(sending, accepted.take_until(&mut receiver, 70, &chats[..1]));

    // Requests are under way, one conversation is failing, and others have been accepted further than is saved.
    app.restart().await;

    accepted.take_until(&mut receiver, 6 * 30, &[]).await;
    receiver.await_state_accepting(json!({"state": "healthy", "behind": 0, "skippedAt": null})).await;
}

async fn without_concurrency_the_whole_log_keeps_its_order_through_a_failure(setup: Setup) {
    let (app, chats, mut receiver) = start(setup, 1, 2).await;
    let mut sent = Vec::new();
    for chat in chats.iter().cycle().take(40) {
        sent.push(app.ana.send(chat, "hi").await["id"].clone());
    }

    let mut bodies = receiver.accept(3).await;
    receiver.next().await.answer(500);
    bodies.extend(receiver.accept(37).await);

    assert_eq!(pluck(&bodies, "/data/message/id"), sent);
}

async fn an_endpoint_that_fails_everything_is_tried_by_few_conversations(setup: Setup) {
    let (app, chats, mut receiver) = start(setup, 2, 10).await;
    join_all(chats.iter().map(|chat| app.ana.send(chat, "hi"))).await;

    let mut tried = BTreeSet::new();
    for _ in 0..6 {
        let request = receiver.next().await;
        tried.insert(place(&request).0);
        request.answer(503);
    }

    // A third request may have been under way when the second failed.
    assert!(tried.len() <= 3, "{tried:?}");
    Accepted::default().take_until(&mut receiver, 10, &[]).await;
}

async fn a_removal_waits_behind_the_messages_of_its_conversation(setup: Setup) {
    let (app, chats, mut receiver) = start(setup, 8, 1).await;
    let events = json!({"events": ["message.new", "conversation.removed"]});
    app.backend.patch(&receiver.path(), events).await.ok();
    app.ana.send(&chats[0], "goodbye").await;
    app.ana.remove(&chats[0], &app.ben).await;

    receiver.next().await.answer(500);

    assert_eq!(pluck(&receiver.accept(2).await, "/type"), ["message.new", "conversation.removed"]);
}
