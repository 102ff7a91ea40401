//! Tests that a viewer who loses the right to look gets nothing from after that moment, and is told.

use super::subscribing::{events, open_room};
use crate::support::*;
use crate::tenancy::{configure, guest};

run_on! {
    [sqlite, postgres, postgres_without_redis]:
        closing_a_group_to_viewers_ends_their_subscriptions;
    [postgres_without_redis]:
        a_node_that_is_behind_shows_no_later_text_in_earlier_events;
    [sqlite, postgres]:
        subscribing_while_leaving_makes_a_viewer,
        deleting_a_group_ends_its_subscriptions,
        a_removed_member_loses_their_subscription_and_others_keep_theirs,
        a_ban_an_erasure_and_turning_guests_off_close_a_viewers_socket;
}

async fn subscribed(user: &Client, room: &Chat) -> Socket {
    let mut socket = user.connect().await;
    assert_like!(socket.subscribe(room, None).await, {"type": "ack"});
    socket
}

async fn closing_a_group_to_viewers_ends_their_subscriptions(app: TestApp) {
    let room = open_room(&app).await;
    let mut viewers = [subscribed(&app.ben, &room).await, subscribed(&app.cyd, &room).await];
    let mut member = subscribed(&app.ana, &room).await;

    app.backend.patch(&room.path(""), json!({"visibility": "public", "title": "Secret"})).await.ok();
    app.ana.send(&room, "secret").await;
    app.backend.patch(&room.path(""), json!({"visibility": "open"})).await.ok();
    app.ana.send(&room, "only for those who subscribe anew").await;

    let ended = json!({"type": "unsubscribed", "conversationId": room.id, "reason": "not_open"});
    for viewer in &mut viewers {
        assert_like!(events(viewer).await, [ended]);
    }
    let frames = events(&mut member).await;
    assert_like!(of_type(&frames, "unsubscribed"), [ended]);
    assert_eq!(of_type(&frames, "message.new").len(), 2);
}

async fn a_node_that_is_behind_shows_no_later_text_in_earlier_events(app: TestApp) {
    // The removal lies in the same page of the log as the message, and then in a later one.
    for events_between in [0, 300] {
        let room = open_room(&app).await;
        let mut viewer = subscribed(&app.ben, &room).await;
        let others: Vec<_> = (0..=events_between).map(|index| format!("user-{index}")).collect();

        // Ben's node reads all of this from the database afterwards.
        app.nodes[1].signal("STOP");
        let message = app.ana.send(&room, "before").await;
        app.ana.post(&room.path("/members"), json!({"memberIds": others})).await.ok();
        app.ana.remove(&room, &app.ben).await;
        app.ana.edit(&message, json!({"body": "after"})).await;
        app.nodes[1].signal("CONT");

        assert_like!(events(&mut viewer).await, [{"type": "unsubscribed", "reason": "removed"}]);
    }
}

async fn subscribing_while_leaving_makes_a_viewer(app: TestApp) {
    let room = open_room(&app).await;
    for _ in 0..20 {
        app.ana.add(&room, &app.ben).await;
        let mut socket = app.ben.connect().await;

        let (_, answer) = tokio::join!(app.ben.remove(&room, &app.ben), socket.subscribe(&room, None));

        assert_like!(answer, {"type": "ack"});
        let message = app.ana.send(&room, "hello").await;
        assert_like!(socket.next_of("message.new").await, {"message": {"id": message["id"]}});
    }
}

async fn deleting_a_group_ends_its_subscriptions(app: TestApp) {
    let room = open_room(&app).await;
    let mut viewer = subscribed(&app.cyd, &room).await;

    app.backend.delete(&room.path("")).await.expect(204);

    assert_like!(events(&mut viewer).await, [{"type": "unsubscribed", "reason": "deleted"}]);
    assert_like!(viewer.subscribe(&room, None).await, {"code": "NOT_FOUND"});
}

async fn a_removed_member_loses_their_subscription_and_others_keep_theirs(app: TestApp) {
    let room = open_room(&app).await;
    app.ana.add(&room, &app.ben).await;
    let mut removed = subscribed(&app.ben, &room).await;
    let mut other = subscribed(&app.cyd, &room).await;

    app.ana.remove(&room, &app.ben).await;
    app.ana.send(&room, "not for Ben").await;

    let frames = events(&mut removed).await;
    assert_like!(of_type(&frames, "unsubscribed"), [{"reason": "removed"}]);
    assert_like!(of_type(&frames, "message.new"), []);
    assert_like!(removed.subscribe(&room, Some(0)).await, {"code": "NOT_FOUND"});
    assert_like!(other.next_of("message.new").await, {"message": {"body": "not for Ben"}});
}

async fn a_ban_an_erasure_and_turning_guests_off_close_a_viewers_socket(app: TestApp) {
    configure(&app, json!({"guestsEnabled": true})).await;
    let room = open_room(&app).await;
    let mut banned = subscribed(&app.ben, &room).await;
    let mut erased = subscribed(&app.cyd, &room).await;
    let mut visitor = subscribed(&guest(&app, "0b6f1c1e-0000-4000-8000-000000000001", "visitor"), &room).await;

    app.backend.put("/v1/users/ben/ban", json!({})).await.expect(204);
    app.backend.delete("/v1/users/cyd").await.expect(204);
    configure(&app, json!({"guestsEnabled": false})).await;
    app.ana.send(&room, "for no viewer").await;

    for (socket, code) in [(&mut banned, 4403), (&mut erased, 4403), (&mut visitor, 4401)] {
        let end = loop {
            match socket.receive().await {
                Ok(frame) => assert_eq!(frame["type"], "viewers"),
                Err(end) => break end,
            }
        };
        assert!(matches!(end, End::Closed(closed) if closed == code), "{end:?}");
    }
}
