//! Tests what changes when one user blocks another, and what stays as it is.

use crate::support::*;

run_on! {
    [sqlite, postgres]:
        a_block_shows_on_both_sides_and_is_pushed,
        a_block_stops_every_way_of_writing,
        a_block_leaves_reading_and_shared_groups_alone;
}

pub async fn block(user: &Client, other: &Client) {
    user.call("PUT", &format!("/v1/blocks/{}", encode(&other.id))).await.expect(204);
}

async fn unblock(user: &Client, other: &Client) {
    user.delete(&format!("/v1/blocks/{}", encode(&other.id))).await.expect(204);
}

async fn a_block_shows_on_both_sides_and_is_pushed(app: TestApp) {
    app.ana.direct(&app.ben).await;
    let mut anas = app.ana.via(1).connect().await;
    let mut bens = app.ben.via(0).connect().await;
    let mut assert_flags = async |by_ana: bool, by_ben: bool| {
        for (user, socket, other, is_blocked, is_blocked_by) in
            [(&app.ana, &mut anas, "ben", by_ana, by_ben), (&app.ben, &mut bens, "ana", by_ben, by_ana)]
        {
            let flags = json!({"isBlocked": is_blocked, "isBlockedBy": is_blocked_by});
            let frames = socket.drain().await;
            assert_like!(frames, [{"type": "block.updated", "userId": other}]);
            assert_like!(frames, [flags]);
            assert_like!(user.items("/v1/conversations").await, [{"me": flags}]);
            assert_eq!(pluck(&user.items("/v1/blocks").await, "/id"), Vec::from_iter(is_blocked.then_some(other)));
        }
    };

    block(&app.ana, &app.ben).await;
    block(&app.ana, &app.ben).await;
    assert_flags(true, false).await;
    block(&app.ben, &app.ana).await;
    assert_flags(true, true).await;
    unblock(&app.ana, &app.ben).await;
    unblock(&app.ana, &app.ben).await;
    assert_flags(false, true).await;

    app.ana.call("PUT", "/v1/blocks/ana").await.invalid("userId");
    join_all(app.users(5).iter().map(|user| block(&app.cyd, user))).await;
    assert_eq!(app.cyd.items("/v1/blocks?limit=2").await.len(), 5);
}

async fn a_block_stops_every_way_of_writing(app: TestApp) {
    let about = |id| json!({"type": "order", "id": id});
    let chat = app.ana.direct(&app.ben).await;
    let second = app.ana.create(json!({"memberIds": ["ben"], "context": about(1)})).await;
    let hi = json!({"body": "hi"});
    let first = json!({"body": "before", "clientId": "first"});
    let sent = [app.ana.send_with(&chat, first.clone()).await, app.ben.send_with(&chat, first.clone()).await];

    block(&app.ana, &app.ben).await;

    for (user, other, own) in [(&app.ana, "ben", &sent[0]), (&app.ben, "ana", &sent[1])] {
        let group = user.group([]).await;
        for caller in [user, &app.backend.acting_as(&user.id)] {
            for call in [
                caller.post(&chat.path("/messages"), hi.clone()),
                caller.post(&second.path("/messages"), hi.clone()),
                caller.patch(&message_path(own), hi.clone()),
                caller.patch(&message_path(own), json!({"metadata": {"note": "hi"}})),
                caller.patch(&chat.path(""), json!({"title": "hi"})),
                caller.post("/v1/conversations", json!({"memberIds": [other], "context": about(2)})),
                caller.post("/v1/conversations", json!({"type": "group", "memberIds": ["cyd", other]})),
                caller.post(&group.path("/members"), json!({"memberIds": ["cyd", other]})),
            ] {
                call.await.problem(403, "BLOCKED");
            }
            for call in [
                caller.post(&format!("/client/messaging/conversations/{}/messages", chat.id), hi.clone()),
                caller.post("/client/messaging/conversations", json!({"participant_ids": ["cyd", other]})),
            ] {
                assert_like!(call.await.expect(403), {"error": {"code": "BLOCKED"}});
            }
        }
        assert_like!(user.connect().await.send_message(&chat, hi.clone()).await, {"type": "error", "code": "BLOCKED"});
        assert_eq!(&user.post(&chat.path("/messages"), first.clone()).await.ok(), own);
    }
    assert_eq!(app.ana.history(&chat).await, sent);
    assert_like!(app.cyd.items("/v1/conversations").await, []);

    unblock(&app.ben, &app.ana).await;
    app.ben.post(&chat.path("/messages"), hi).await.problem(403, "BLOCKED");
    unblock(&app.ana, &app.ben).await;
    app.ben.send(&chat, "again").await;
}

async fn a_block_leaves_reading_and_shared_groups_alone(app: TestApp) {
    let chat = app.ana.direct(&app.ben).await;
    let group = app.cyd.group([&app.ana, &app.ben]).await;
    let sent = app.ben.send_many(&chat, 2).await;

    block(&app.ana, &app.ben).await;

    app.ben.delete_message(&sent[0]).await;
    assert_like!(app.ana.unread().await, {"total": 1});
    assert_like!(app.ana.read_all(&chat).await, {"readSeq": 2, "total": 0});
    app.ben.send(&group, "in the group").await;
    assert_like!(app.ana.conversation(&group).await, {"me": {"isBlocked": false, "unreadCount": 1}});
    app.ben.send(&app.ben.direct(&app.cyd).await, "to someone else").await;
}
