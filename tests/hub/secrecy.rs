//! Message text and secrets reach neither the database, nor Redis, nor the logs.

use base64::prelude::*;

use crate::support::*;

run_on! {
    [sqlite]: the_database_files_hold_no_text;
    [postgres]: no_text_is_sent_to_postgres_or_redis;
}

/// Already folded, so that a stored search form would show too.
const TEXT: &str = "zanzibar-quokka-marzipan";

/// Titles are not sealed. Finding this one shows that the scan looks in the right place.
const TITLE: &str = "a-title-in-the-clear";

/// Passes the text through every way in and out, failures included.
async fn handle_the_text(app: &TestApp) {
    let chat = app.ana.create(json!({"type": "group", "memberIds": ["ben"], "title": TITLE})).await;
    let mut socket = app.ben.connect().await;
    let cursor = socket.cursor.clone();
    let fields = json!({"body": TEXT, "metadata": {TEXT: TEXT}});

    let message = app.ana.send_with(&chat, fields.clone()).await;
    app.ana.edit(&message, json!({"body": format!("edited {TEXT}")})).await;
    assert_like!(socket.send_message(&chat, fields.clone()).await, {"type": "ack"});
    app.ana.add(&chat, &app.cyd).await;
    app.user("dev").post(&chat.path("/messages"), fields).await.not_found();
    app.ana.post(&chat.path("/messages"), json!({"body": "hi", "mentions": TEXT})).await.invalid("mentions");

    assert_eq!(app.ben.get(&format!("/v1/search?q={TEXT}")).await.ok()["items"].list().len(), 2);
    assert_eq!(of_type(&socket.drain().await, "message.new").len(), 2);
    assert_eq!(of_type(&app.ben.resume(&cursor).await.replayed, "message.new").len(), 2);
}

fn holds(bytes: &[u8], part: impl AsRef<[u8]>) -> bool {
    let part = part.as_ref();
    bytes.windows(part.len()).any(|window| window == part)
}

/// Looks for the text and the secrets as they are, in hex, and in base64 at each alignment.
fn assert_sealed(app: &TestApp, place: &str, bytes: &[u8]) {
    let key = BASE64_STANDARD.decode(ENCRYPTION_KEY).unwrap();
    let signature = app.ben.token.as_ref().unwrap().rsplit('.').next().unwrap();
    for secret in [TEXT.as_bytes(), JWT_SECRET.as_bytes(), SERVER_KEY.as_bytes(), signature.as_bytes(), &key] {
        let hex: String = secret.iter().map(|byte| format!("{byte:02x}")).collect();
        let base64 = (0..3).map(|skip| BASE64_STANDARD.encode(&secret[skip..skip + 18]));
        let found = holds(bytes, secret) || base64.chain([hex]).any(|form| holds(bytes, form));
        assert!(!found, "{place} holds {}", String::from_utf8_lossy(secret));
    }
}

fn assert_logs_sealed(app: &TestApp) {
    let log = app.log();
    assert!(log.contains("/v1/search"), "requests are not logged:\n{log}");
    assert_sealed(app, "the log", log.as_bytes());
}

async fn the_database_files_hold_no_text(setup: Setup) {
    let app = setup.with("TIDINGS_LOG", "debug").start().await;

    handle_the_text(&app).await;

    let files = std::fs::read_dir(app.data_dir()).unwrap();
    let bytes: Vec<u8> = files.flat_map(|file| std::fs::read(file.unwrap().path()).unwrap()).collect();
    assert!(holds(&bytes, TITLE));
    assert_sealed(&app, "the data folder", &bytes);
    assert_logs_sealed(&app);
}

/// What never crosses the wire is in none of a service's files, wherever that service runs.
async fn no_text_is_sent_to_postgres_or_redis(setup: Setup) {
    let app = setup.with("TIDINGS_LOG", "debug").tapped().start().await;

    eventually("a node publishes on Redis", async || {
        app.cyd.group([]).await;
        holds(&app.redis_tap.recorded(), "PUBLISH")
    })
    .await;
    handle_the_text(&app).await;

    assert!(holds(&app.postgres_tap.recorded(), TITLE));
    assert_sealed(&app, "the link to Postgres", &app.postgres_tap.recorded());
    assert_sealed(&app, "the link to Redis", &app.redis_tap.recorded());
    assert_logs_sealed(&app);
}
