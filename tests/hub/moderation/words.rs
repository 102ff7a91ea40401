//! Tests a tenant's list of forbidden words, which must hold wherever a user can write.

use crate::forwarding::{following, led_by_the_first};
use crate::support::*;
use crate::tenancy::configure;

run_on! {
    [sqlite, postgres]: listed_words_are_refused_wherever_a_user_writes, no_text_gets_past_in_a_stream_or_a_reaction;
    [sqlite]: the_list_is_bounded;
    [postgres]: a_list_holds_at_once_on_the_follower_that_set_it;
}

async fn listed_words_are_refused_wherever_a_user_writes(app: TestApp) {
    let chat = app.ana.group([&app.ben]).await;
    let old = json!({"body": "darn", "clientId": "1"});
    let file = app.ana.upload(&chat, "darn.txt", "text/plain", "a").await.created();
    let stored = app.ana.send_with(&chat, old.clone()).await;
    configure(&app, json!({"blockedWords": ["Darn", "coño"]})).await;

    app.ben.assert_cannot_send(&chat, "oh DÁRN!", 403, "MESSAGE_REFUSED").await;
    for refused in [
        app.backend.acting_as("ana").try_send(&chat, "coño").await,
        app.ana.patch(&message_path(&stored), json!({"body": "darn it"})).await,
        app.ana.change(&chat, json!({"title": "darn"})).await,
        app.ana.post("/v1/conversations", json!({"type": "group", "title": "darn"})).await,
        app.ana.upload(&chat, "a_darn.png", "image/png", "a").await,
        app.ana.post(&chat.path("/messages"), json!({"attachmentIds": [file["id"]]})).await,
    ] {
        refused.problem(403, "MESSAGE_REFUSED");
    }
    app.ana.send(&chat, "darning a cono").await;
    app.backend.send(&chat, "darn").await;
    app.cyd.try_send(&chat, "darn").await.not_found();
    assert_eq!(app.ana.post(&chat.path("/messages"), old).await.ok(), stored);
}

async fn no_text_gets_past_in_a_stream_or_a_reaction(app: TestApp) {
    let chat = app.ana.direct(&app.ben).await;
    let stream = app.ana.send_with(&chat, json!({"body": "da", "streaming": true})).await;
    app.ben.react(&stream, "word").await;
    configure(&app, json!({"blockedWords": ["darn"]})).await;

    app.ana.post(&chat.path("/messages"), json!({"streaming": true})).await.forbidden();
    app.ana.append(&stream, 2, "rn", false).await.forbidden();
    app.ana.append(&stream, 2, "", true).await.ok();
    let as_ana = app.backend.acting_as("ana");
    as_ana.append(&as_ana.begin_stream(&chat).await, 0, "an answer", true).await.ok();

    for text in ["darn", "5", "🇩🇦🇷🇳", "👍x"] {
        let path = format!("{}/reactions/{}", message_path(&stream), encode(text));
        app.ben.call("PUT", &path).await.problem(403, "MESSAGE_REFUSED");
    }
    for emoji in ["👍🏽", "❤", "👍\u{fe0f}", "👨‍👩‍👧", "🇩🇪", "1️⃣"] {
        app.ben.react(&stream, emoji).await;
    }
    app.ben.unreact(&stream, "word").await;
}

async fn the_list_is_bounded(app: TestApp) {
    let words = |count| (0..count).map(|number| format!("word{number}")).collect::<Vec<_>>();
    app.backend.patch("/v1/settings", json!({"blockedWords": words(10_001)})).await.invalid("blockedWords");
    app.backend.patch("/v1/settings", json!({"blockedWords": ["a", " "]})).await.invalid("blockedWords[1]");
    configure(&app, json!({"blockedWords": words(10_000)})).await;
    app.ana.try_send(&app.ana.group([]).await, "word9999").await.problem(403, "MESSAGE_REFUSED");
}

async fn a_list_holds_at_once_on_the_follower_that_set_it(setup: Setup) {
    let app = led_by_the_first(setup.tapped()).await;
    let chat = following(&app).await;
    app.backend.patch("/v1/settings", json!({"blockedWords": ["darn"]})).await.ok();
    app.ben.try_send(&chat, "darn").await.problem(403, "MESSAGE_REFUSED");
}
