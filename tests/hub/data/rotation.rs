//! Rotating the encryption key, by the steps in the manual.

use super::scene::*;
use super::*;
use crate::rich::receiver::{Receiver, allowing_loopback};
use crate::tenancy::Tenant;

run_on! {
    [sqlite, postgres]:
        a_key_is_rotated_while_nodes_serve,
        resealing_refuses_while_a_node_seals_with_the_old_key;
}

const KEYS: &str = "TIDINGS_ENCRYPTION_KEYS";

/// Sends and edits through one node, and finds old and new text there.
async fn assert_serves(user: &Client, chat: &Chat, node: usize) {
    let user = user.via(node);
    let word = uuid::Uuid::now_v7().to_string();
    let sent = user.send(chat, "to be edited").await;
    user.edit(&sent, json!({"body": word})).await;
    assert_like!(user.search(&word).await, [{"id": sent["id"]}]);
    assert_like!(user.search("OLD 300").await, [{"body": "old 300"}]);
}

/// Restarts the nodes one by one, each while the other serves.
async fn roll(app: &mut TestApp, chat: &Chat, keys: String) {
    app.env.insert(KEYS, keys);
    let ana = app.ana.clone();
    let is_alone = app.nodes.len() == 1;
    for node in 0..app.nodes.len() {
        let restart = async {
            app.nodes[node].signal("TERM");
            app.nodes[node].exit().await;
            app.restart_node(node).await;
        };
        if is_alone {
            restart.await
        } else {
            during(restart, async || assert_serves(&ana, chat, node + 1).await).await
        }
        assert_serves(&ana, chat, node).await;
    }
}

async fn a_key_is_rotated_while_nodes_serve(setup: Setup) {
    let mut app = allowing_loopback(setup).start().await;
    import(&app, old_history(300, 0)).await.unwrap();
    let chat = only_chat(&app.ana).await;
    let acme = Tenant::create(&app, "acme", &[]).await;
    let other = acme.user("ana").group([]).await;
    let mut receiver = Receiver::of_new_messages(&acme.backend()).await;
    let stream = app.ben.send_with(&chat, json!({"body": "begun", "streaming": true})).await;
    let mut sent = 0;
    let mut assert_secrets_work = async || {
        let message = acme.user("ana").via(sent).send(&other, "of acme").await;
        sent += 1;
        while receiver.next().await.answer(204)["data"]["message"]["id"] != message["id"] {}
        assert_eq!(acme.user("ana").via(sent).search("acme").await.len(), sent);
    };
    let old = ENCRYPTION_KEY;
    let new = app.cli(&["keys", "generate"]).await.unwrap();

    for keys in [format!("{old},{new}"), format!("{new},{old}")] {
        assert_secrets_work().await;
        roll(&mut app, &chat, keys).await;
    }
    assert_secrets_work().await;
    let said = during(app.cli(&["keys", "reseal"]), async || assert_serves(&app.ana, &chat, 1).await).await;
    assert_says(&said.unwrap(), "Only the first key is needed");
    assert_secrets_work().await;
    let before = app.ben.history(&chat).await;
    roll(&mut app, &chat, new).await;

    assert_secrets_work().await;
    assert!(app.ben.history(&chat).await.starts_with(&before));
    assert_eq!(app.ben.search("old ").await.len(), 300);
    app.ben.post(&(message_path(&stream) + "/append"), json!({"offset": 5, "text": "!", "done": true})).await.ok();
    assert_like!(app.ana.search("begun!").await, [{"id": stream["id"]}]);
    assert_says(&app.cli(&["keys", "reseal"]).await.unwrap(), "Resealed 0 messages");
    assert_counts_are_right(&app).await;
}

async fn resealing_refuses_while_a_node_seals_with_the_old_key(mut app: TestApp) {
    let old = ENCRYPTION_KEY;
    let new = app.cli(&["keys", "generate"]).await.unwrap();
    app.env.insert(KEYS, format!("{old},{new}"));
    app.restart().await;
    let chat = app.ana.direct(&app.ben).await;
    app.ana.send(&chat, "before").await;

    app.env.insert(KEYS, format!("{new},{old}"));
    assert_says(&app.cli(&["keys", "reseal"]).await.unwrap_err(), "still seals with another key");

    app.ben.send(&chat, "after").await;
    app.env.insert(KEYS, new.clone());
    assert_says(&app.try_restart().await.unwrap_err(), "lacks a key");
    app.env.insert(KEYS, format!("{new},{old}"));
    assert_says(&app.cli(&["keys", "reseal"]).await.unwrap(), "Resealed 1 message");
    app.env.insert(KEYS, new);
    app.restart().await;
    assert_like!(app.ben.history(&chat).await, [{"body": "before"}, {"body": "after"}]);
}
