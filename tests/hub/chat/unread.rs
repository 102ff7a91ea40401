//! Unread and mention counts, read markers and receipts.

use crate::support::*;

run_on! {
    [sqlite, postgres]:
        a_deleted_message_is_no_longer_unread,
        own_messages_neither_count_nor_move_the_marker,
        leaving_takes_its_count_out_of_the_total,
        what_arrives_while_away_is_unread_on_return,
        mentions_follow_edits_and_deletes,
        only_unread_mentions_of_a_member_by_another_count,
        reading_is_pushed_to_every_device_and_as_a_receipt,
        reading_stops_at_the_last_message_and_never_goes_back,
        marking_unread_is_private,
        receipts_stay_private_above_a_hundred_members,
        the_etag_changes_with_the_counts_alone,
        racing_sends_reads_and_deletes_end_in_the_recount;
}

/// Ben's counts, as one of his sockets is told them.
struct Badge<'a> {
    ben: &'a Client,
    socket: Socket,
    chat: Chat,
    pushed: Value,
}

impl<'a> Badge<'a> {
    /// Starts from a group of Ana, Ben and Cyd, in which nothing is unread.
    async fn in_new_group(app: &'a TestApp) -> (Self, Chat) {
        let chat = app.ana.group([&app.ben, &app.cyd]).await;
        let pushed = json!({"count": 0, "mentions": 0, "total": 0});
        (Self { ben: &app.ben, socket: app.ben.connect().await, chat: chat.clone(), pushed }, chat)
    }

    /// Asserts that the frames, the list and the unread route all give these counts.
    async fn assert(&mut self, count: u64, mentions: u64) {
        for frame in of_type(&self.socket.drain().await, "unread") {
            assert_eq!(frame["delta"], frame["count"].number() as i64 - self.pushed["count"].number() as i64);
            self.pushed = frame;
        }
        assert_like!(self.pushed, {"count": count, "mentions": mentions, "total": count});
        let list = self.ben.items("/v1/conversations").await;
        assert_like!(list, [{"me": {"unreadCount": count, "mentionCount": mentions}}]);
        let entry = (count > 0).then(|| json!({"conversationId": self.chat.id, "count": count, "mentions": mentions}));
        assert_like!(self.ben.unread().await, {"total": count, "conversations": entry.as_slice(), "truncated": false});
    }
}

fn mentioning(user: &str) -> Value {
    json!({"body": "look", "mentions": [user]})
}

async fn a_deleted_message_is_no_longer_unread(app: TestApp) {
    let (mut badge, chat) = Badge::in_new_group(&app).await;
    let messages = app.ana.send_many(&chat, 3).await;
    badge.assert(3, 0).await;

    app.ana.delete_message(&messages[1]).await;
    badge.assert(2, 0).await;

    // A message that was read no longer counted, so deleting it changes nothing.
    app.ben.read_to(&chat, 1).await;
    app.ana.delete_message(&messages[0]).await;
    badge.assert(1, 0).await;
}

async fn own_messages_neither_count_nor_move_the_marker(app: TestApp) {
    let (mut badge, chat) = Badge::in_new_group(&app).await;
    app.ana.send(&chat, "question").await;

    let own = app.ben.send(&chat, "answer").await;
    badge.assert(1, 0).await;
    assert_like!(app.ben.conversation(&chat).await, {"me": {"readSeq": 0}});

    app.ben.delete_message(&own).await;
    badge.assert(1, 0).await;
}

async fn leaving_takes_its_count_out_of_the_total(app: TestApp) {
    let left = app.ana.group([&app.ben]).await;
    let kept = app.ana.direct(&app.ben).await;
    app.ana.send_many(&left, 5).await;
    app.ana.send_many(&kept, 2).await;
    let mut socket = app.ben.connect().await;
    assert_eq!(socket.ready["unread"]["total"], 7);

    app.ben.via(0).remove(&left, &app.ben).await;

    assert_like!(socket.next_of("unread").await, {"conversationId": left.id, "delta": -5, "count": 0, "total": 2});
    assert_like!(app.ben.unread().await, {"total": 2, "conversations": [{"conversationId": kept.id, "count": 2}]});
    assert_like!(app.ben.items("/v1/conversations").await, [{"me": {"unreadCount": 2}}]);
}

async fn what_arrives_while_away_is_unread_on_return(app: TestApp) {
    let chat = app.ana.direct(&app.ben).await;
    let mut socket = app.ben.connect().await;
    for _ in 0..3 {
        assert_like!(socket.send_message(&chat, json!({"body": "mine"})).await, {"type": "ack"});
    }
    socket.drain().await;
    let cursor = socket.cursor.clone();
    drop(socket);

    app.ana.send_many(&chat, 2).await;

    let socket = app.ben.via(0).resume(&cursor).await;
    assert_like!(socket.replayed, [{"message": {"seq": 4}}, {"message": {"seq": 5}}]);
    assert_like!(socket.ready["unread"], {"total": 2, "conversations": [{"conversationId": chat.id, "count": 2}]});
}

async fn mentions_follow_edits_and_deletes(app: TestApp) {
    let (mut badge, chat) = Badge::in_new_group(&app).await;

    let message = app.ana.send_with(&chat, json!({"body": "look", "mentions": ["ben", "ben"]})).await;
    badge.assert(1, 1).await;
    app.ana.edit(&message, json!({"mentions": []})).await;
    badge.assert(1, 0).await;
    app.ana.edit(&message, json!({"mentions": ["cyd", "ben"]})).await;
    badge.assert(1, 1).await;
    app.ana.delete_message(&message).await;
    badge.assert(0, 0).await;
}

async fn only_unread_mentions_of_a_member_by_another_count(app: TestApp) {
    let (mut badge, chat) = Badge::in_new_group(&app).await;
    let read = app.ana.send(&chat, "read already").await;
    app.ben.read_all(&chat).await;

    app.ana.edit(&read, mentioning("ben")).await;
    app.ben.send_with(&chat, mentioning("ben")).await;
    assert_like!(app.ana.send_with(&chat, mentioning("dev")).await, {"seq": 3, "mentions": ["dev"]});
    badge.assert(1, 0).await;

    let dev = app.user("dev");
    app.ana.add(&chat, &dev).await;
    assert_like!(dev.unread().await, {"total": 0, "conversations": []});
    assert_like!(dev.mark_unread(&chat, 3).await, {"count": 1, "mentions": 1});
}

async fn reading_is_pushed_to_every_device_and_as_a_receipt(app: TestApp) {
    let chat = app.ana.direct(&app.ben).await;
    app.ana.send_with(&chat, mentioning("ben")).await;
    app.ana.send_many(&chat, 2).await;
    let mut devices = [app.ben.via(0).connect().await, app.ben.via(1).connect().await];
    let mut sender = app.ana.connect().await;

    let ack = devices[0].request(json!({"type": "read", "conversationId": chat.id, "seq": 2})).await;

    assert_like!(ack, {"type": "ack", "result": {"readSeq": 2, "count": 1, "mentions": 0, "total": 1}});
    let receipt = json!({"type": "read", "conversationId": chat.id, "userId": "ben", "seq": 2});
    let unread =
        json!({"type": "unread", "conversationId": chat.id, "delta": -2, "count": 1, "mentions": 0, "total": 1});
    for device in &mut devices {
        assert_like!(device.drain().await, [receipt, unread]);
    }
    assert_like!(sender.drain().await, [receipt]);
    let member = member_of(&app.ana, &chat, "ben").await;
    assert!(member["readSeq"] == 2 && member["lastReadAt"].is_string(), "{member}");
}

async fn member_of(viewer: &Client, chat: &Chat, user: &str) -> Value {
    viewer.items(&chat.path("/members")).await.into_iter().find(|member| member["user"]["id"] == user).unwrap()
}

async fn reading_stops_at_the_last_message_and_never_goes_back(app: TestApp) {
    let (mut badge, chat) = Badge::in_new_group(&app).await;
    assert_like!(app.ben.read_all(&chat).await, {"readSeq": 0, "count": 0});
    app.ana.send_many(&chat, 3).await;

    assert_like!(app.ben.read_to(&chat, 1000).await, {"readSeq": 3, "count": 0, "mentions": 0, "total": 0});
    app.ana.send(&chat, "one more").await;
    badge.assert(1, 0).await;

    assert_like!(app.ben.read_to(&chat, 1).await, {"readSeq": 3, "count": 1});
    assert_like!(badge.socket.drain().await, []);
}

async fn marking_unread_is_private(app: TestApp) {
    let chat = app.ana.direct(&app.ben).await;
    app.ana.send(&chat, "first").await;
    app.ana.send_with(&chat, mentioning("ben")).await;
    app.ben.send(&chat, "own").await;
    app.ana.send(&chat, "last").await;
    app.ben.read_all(&chat).await;
    let mut ana = app.ana.connect().await;
    let mut ben = app.ben.via(0).connect().await;

    assert_like!(app.ben.mark_unread(&chat, 2).await, {"readSeq": 1, "count": 2, "mentions": 1, "total": 2});

    assert_like!(ben.drain().await, [
        {"type": "me.updated", "conversationId": chat.id, "me": {"readSeq": 1, "unreadCount": 2}},
        {"type": "unread", "delta": 2, "count": 2, "mentions": 1, "total": 2},
    ]);
    assert_like!(member_of(&app.ana, &chat, "ben").await, {"readSeq": 4});

    app.ben.read_all(&chat).await;
    assert_like!(ben.drain().await, [{"type": "me.updated", "me": {"readSeq": 4}}, {"type": "unread", "delta": -2}]);
    assert_like!(ana.drain().await, []);
}

async fn receipts_stay_private_above_a_hundred_members(app: TestApp) {
    let chat = app.ana.group(app.users(98).iter().chain([&app.ben])).await;
    app.ana.send_many(&chat, 2).await;
    let mut ana = app.ana.connect().await;
    let mut ben = app.ben.connect().await;
    let cursor = ana.cursor.clone();

    app.ben.read_to(&chat, 1).await;
    app.ana.add(&chat, &app.cyd).await;
    app.ben.read_to(&chat, 2).await;

    assert_like!(of_type(&ben.drain().await, "read"), [{"seq": 1}, {"seq": 2}]);
    assert_like!(of_type(&ana.drain().await, "read"), [{"seq": 1}]);
    assert_like!(of_type(&app.ana.resume(&cursor).await.replayed, "read"), [{"seq": 1}]);
}

async fn the_etag_changes_with_the_counts_alone(app: TestApp) {
    let chat = app.ana.direct(&app.ben).await;
    let message = app.ana.send(&chat, "hi").await;
    let first = app.ben.get("/v1/unread").await;
    let etag = first.header("etag").unwrap();
    let cached = app.ben.with_header("if-none-match", etag);

    app.ben.send(&chat, "moves the log, but no count").await;
    for node in 0..2 {
        let reply = cached.via(node).get("/v1/unread").await;
        assert_eq!((reply.status, reply.text.as_str(), reply.header("etag")), (304, "", Some(etag)));
    }

    app.ana.edit(&message, mentioning("ben")).await;
    let changed = cached.get("/v1/unread").await;
    assert_like!(changed.ok(), {"total": 1, "conversations": [{"mentions": 1}], "cursor": app.ben.cursor().await});
    assert_ne!(changed.header("etag"), Some(etag));
}

async fn racing_sends_reads_and_deletes_end_in_the_recount(app: TestApp) {
    let (mut badge, chat) = Badge::in_new_group(&app).await;
    let write = async |sender: Client| {
        for round in 0..20 {
            let message = sender.send_with(&chat, mentioning(["ben", "ana"][round % 2])).await;
            if round % 3 == 0 {
                sender.delete_message(&message).await;
            }
        }
    };
    let read = async |node: usize| {
        for seq in 1..=20 {
            let counts = app.ben.via(node).read_to(&chat, seq * 2).await;
            assert!(counts["mentions"].number() <= counts["count"].number(), "{counts}");
        }
    };

    tokio::join!(
        join_all([app.ana.via(0), app.ana.via(1), app.cyd.via(1), app.ben.via(0)].map(write)),
        read(0),
        read(1)
    );

    let read_seq = app.ben.conversation(&chat).await["me"]["readSeq"].number();
    let mut unread = app.ben.history(&chat).await;
    unread.retain(|message| message["seq"].number() > read_seq);
    unread.retain(|message| message["senderId"] != "ben" && message["deletedAt"].is_null());
    let mentions = unread.iter().filter(|message| message["mentions"][0] == "ben").count();
    assert!(!unread.is_empty());
    badge.assert(unread.len() as u64, mentions as u64).await;
}
