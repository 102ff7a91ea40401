//! Tests who may pin messages, and how many pins a conversation holds.

use crate::support::*;

run_on! { [sqlite, postgres]: admins_and_direct_parties_pin_messages, a_conversation_holds_a_hundred_pins; }

async fn admins_and_direct_parties_pin_messages(app: TestApp) {
    let chat = app.ana.group([&app.ben]).await;
    let messages = app.ben.send_many(&chat, 3).await;
    let mut socket = app.ben.connect().await;
    app.ben.pin(&messages[0], true).await.forbidden();
    app.ben.pin(&app.ana.send(&app.ana.direct(&app.ben).await, "hi").await, true).await.expect(204);
    socket.drain().await;

    for index in [1, 0, 2, 1] {
        app.ana.pin(&messages[index], true).await.expect(204);
    }

    let pinned = app.ben.items(&chat.path("/pins?limit=2")).await;
    assert_like!(pinned, [{"seq": 3, "editedAt": null, "version": 2}, {"seq": 1}, {"seq": 2}]);
    assert!(pluck(&socket.drain().await, "/message").iter().rev().eq(&pinned));
    assert!(app.ben.edit(&messages[2], json!({"body": "edited"})).await["pinnedAt"].is_string());
    app.ana.pin(&messages[0], false).await.expect(204);
    app.ben.delete_message(&messages[1]).await;
    assert_like!(app.ben.items(&chat.path("/pins")).await, [{"seq": 3}]);
    assert_like!(app.ben.history(&chat).await[..2], [{"pinnedAt": null}, {"pinnedAt": null}]);
}

async fn a_conversation_holds_a_hundred_pins(app: TestApp) {
    let chat = app.ana.group([]).await;
    let messages = join_all((0..104).map(|_| app.ana.send(&chat, "hi"))).await;

    let replies =
        join_all(messages.iter().enumerate().map(async |(node, it)| app.ana.via(node).pin(it, true).await)).await;

    let refused: Vec<_> = messages.iter().zip(replies).filter(|(_, reply)| reply.status != 204).collect();
    assert_eq!(refused.len(), 4);
    refused[0].1.invalid("pins");
    app.ana.delete_message(&app.ana.items(&chat.path("/pins")).await[0]).await;
    app.ana.pin(refused[0].0, true).await.expect(204);
}
