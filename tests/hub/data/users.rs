//! One user's export, and bans.

use super::scene::furnish;
use super::*;
use crate::tenancy::Tenant;

run_on! {
    [sqlite, postgres]:
        a_users_export_holds_their_data_alone,
        a_users_export_goes_through_every_page,
        a_ban_shuts_a_user_out_on_every_node_until_it_is_lifted;
}

async fn a_users_export_holds_their_data_alone(app: TestApp) {
    let scene = furnish(&app).await;

    assert_like!(app.backend.get("/v1/users/ana/export").await.ok(), {
        "user": {"id": "ana", "displayName": "Ana Ü", "email": "a@example.com"},
        "memberships": [{"conversationId": scene.group.id, "role": "owner", "readSeq": 1},
            {"conversationId": scene.direct.id}, {"state": "deleted"}],
        "messages": [{"id": scene.first["id"], "body": scene.first["body"], "metadata": {"a": "b"}}],
        "reactions": [{"messageId": scene.first["id"], "emoji": "🎉"}],
        "blockedIds": ["cyd"],
        "projects": [{"id": scene.project, "name": "Roof"}],
    });
    assert_like!(app.backend.get("/v1/users/dev/export").await.ok(),
        {"memberships": [{"role": "member"}], "messages": [{"body": "note of one who left"}], "blockedIds": [], "projects": []});
    assert_like!(app.backend.get("/v1/users/never-seen/export").await.ok(), {"memberships": [], "messages": []});
}

async fn a_users_export_goes_through_every_page(app: TestApp) {
    let more = (1..=130).flat_map(|n| {
        [
            json!({"record": "conversation", "id": n, "memberIds": ["ana"]}),
            json!({"record": "message", "conversationId": n, "id": n, "body": "hi", "createdAt": "2024-03-01T10:00:00Z"}),
            json!({"record": "reaction", "messageId": n, "userId": "ana", "emoji": "x", "createdAt": "2024-03-01T10:00:00Z"}),
            json!({"record": "block", "userId": "ana", "blockedId": format!("user-{n}")}),
            json!({"record": "project", "id": n, "name": "p", "ownerId": "ana"}),
        ]
    });
    import(&app, old_history(300, 0) + &jsonl(more)).await.unwrap();
    let lengths = async || {
        let document = app.backend.get("/v1/users/ana/export").await.ok();
        ["memberships", "messages", "reactions", "blockedIds", "projects"].map(|list| document[list].list().len())
    };

    assert_eq!(lengths().await, [131, 300, 130, 130, 130]);

    app.backend.delete("/v1/users/ana").await.expect(204);
    assert_eq!(lengths().await, [0; 5]);
}

async fn a_ban_shuts_a_user_out_on_every_node_until_it_is_lifted(mut app: TestApp) {
    let twin = Tenant::create(&app, "acme", &[]).await.user("ana");
    let ana = app.ana.clone();
    let chat = app.ana.direct(&app.ben).await;
    let sockets = [ana.connect().await, ana.via(1).connect().await];
    let cursor = ana.cursor().await;
    let mut bystander = app.ben.connect().await;
    let ban = async || app.backend.call("PUT", "/v1/users/ana/ban").await.expect(204);

    let (poll, _) = tokio::join!(ana.get(&format!("/v1/events?cursor={}&wait=25", encode(&cursor))), ban());

    poll.forbidden();
    for mut socket in sockets {
        assert_eq!(socket.close_code().await, 4403);
    }
    ban().await;
    app.ben.send(&chat, "meanwhile").await;
    bystander.next_of("message.new").await;
    app.restart().await;
    for node in 0..app.nodes.len() {
        ana.via(node).post(&chat.path("/messages"), json!({"body": "hi"})).await.forbidden();
        assert_eq!(ana.via(node).get("/client/messaging/conversations").await.status, 403);
        assert_eq!(ana.via(node).begin_connect(None).await.close_code().await, 4403);
        app.backend.via(node).acting_as("ana").get("/v1/me").await.forbidden();
        twin.via(node).get("/v1/me").await.ok();
    }

    app.backend.delete("/v1/users/ana/ban").await.expect(204);

    eventually("the other node lets her in", async || ana.get("/v1/me").await.status == 200).await;
    assert_like!(of_type(&ana.resume(&cursor).await.replayed, "message.new"), [{"message": {"body": "meanwhile"}}]);
}
