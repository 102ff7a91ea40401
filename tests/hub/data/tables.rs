//! Export, erasure and resealing each handle every table, or name it as exempt. A new table fails here until they do.

use std::collections::BTreeMap;

use super::*;
use crate::chat::projects::new_project;
use crate::rich::receiver::{Receiver, allowing_loopback};

run_on! {
    [sqlite, postgres]:
        an_export_carries_every_table,
        an_erasure_clears_every_table,
        resealing_rewrites_every_table,
        a_table_that_no_one_has_thought_of_is_found;
}

type Dump = BTreeMap<String, Vec<String>>;
/// Tables, and why they are exempt.
type Exempt = &'static [(&'static str, &'static str)];

const USER: &str = "the-leaver";

const BOOKKEEPING: Exempt = &[
    ("_sqlx_migrations storage_format installation encryption_keys", "they describe the database"),
    ("lease_holders", "they name running nodes"),
    ("heads imports prune_marks", "they hold places, and nothing of a user"),
    ("pushes push_cursors push_ranges", "they hold places in the log and in conversations, and nothing of a user"),
    ("conversation_deletions", "they last for seconds, and an export leaves their conversations out"),
    ("receipts", "they last for a minute or two, and hold no text"),
    ("recounts", "they last for seconds, and counts are worked out from messages"),
];
const NOT_EXPORTED: Exempt = &[
    ("log", "clients start afresh after an import"),
    ("webhooks", "their secrets stay with the installation"),
    ("message_days", "an import counts its messages anew"),
    ("upload_days", "the day's quotas start afresh after an import"),
    ("pieces", "a stream's text is exported whole"),
    ("conversation_keys", "a direct pair's is worked out, and a group's is only for a repeated call"),
];
const NOT_ERASED: Exempt = &[
    ("tenants webhooks", "they hold nothing of a user, but for an endpoint's last answer, which its own test covers"),
    ("push_providers message_days", "they hold nothing of a user"),
    ("bans audit", "a ban outlasts the erasure, and so does the note of who did it"),
    ("log", "events hold no text, and are pruned"),
];
/// Erasure empties the user's rows of these, and the id stays.
const KEEP_THE_ID: [&str; 5] = ["users", "user_names", "messages", "members", "reports"];
const NOT_RESEALED: Exempt = &[(
    "attachments audit bans blocks conversation_keys conversations last_seen log members message_days past_members \
     pins projects reactions upload_days user_names users",
    "nothing in them is sealed",
)];

/// Gives the user a row in every table that can have one.
async fn furnish(setup: Setup) -> (TestApp, Dump) {
    let app = allowing_loopback(setup).start().await;
    let user = app.user(USER);
    crate::tenancy::Tenant::create(&app, "acme", &[]).await;
    Receiver::create(&app.backend, json!({"events": ["reaction.removed"]})).await;
    app.backend.put(&format!("/v1/users/{USER}"), json!({"displayName": "Lee"})).await.ok();
    let fields = json!({"type": "group", "memberIds": ["ana"], "clientId": "1", "projectId": new_project(&user).await});
    let chat = user.create(fields).await;
    let left = app.ana.group([&user]).await;
    user.send(&left, "before leaving").await;
    user.remove(&left, &user).await;
    user.direct(&app.ana).await;
    user.send_file(&chat, "a.txt", "text/plain", "a").await;
    let stream = user.send_with(&chat, json!({"body": "a".repeat(60_000), "streaming": true})).await;
    user.post(&format!("{}/append", message_path(&stream)), json!({"offset": 60_000, "text": "b"})).await.ok();
    user.react(&app.ana.send(&chat, "hi").await, "x").await;
    user.pin(&stream, true).await.expect(204);
    app.ana.report(&stream).await.created();
    user.block(&app.ben).await;
    // Its provider is not set, so nothing is sent.
    user.put("/v1/devices", json!({"provider": "expo", "token": "ExponentPushToken[a]"})).await.ok();
    user.get("/v1/push/key").await.ok();
    drop(user.connect().await);
    let check = json!({"url": format!("http://{}/", app.ana.address())});
    app.backend.put("/v1/message-check", check).await.ok();
    app.backend.call("PUT", &format!("/v1/users/{USER}/ban")).await.expect(204);
    eventually("the user was seen", async || app.database.count("last_seen").await == 1).await;
    let dump = app.database.dump("%").await;
    (app, dump)
}

/// The tables that are not exempt, and that are empty or not `is_handled` between the two dumps.
fn unhandled(
    before: &Dump,
    after: &Dump,
    exempt: Exempt,
    is_handled: impl Fn(&str, &[String], &[String]) -> bool,
) -> Vec<String> {
    let exempt: Vec<_> = BOOKKEEPING.iter().chain(exempt).flat_map(|(tables, _)| tables.split(' ')).collect();
    let known = |table: &&str| before.contains_key(*table) || *table == "_sqlx_migrations";
    assert!(exempt.iter().all(known), "an exempt table does not exist");
    let due = before.iter().filter(|(table, _)| !exempt.contains(&table.as_str()));
    let failed = due.filter(|(table, rows)| rows.is_empty() || !is_handled(table, rows, &after[*table]));
    failed.map(|(table, _)| table.clone()).collect()
}

async fn an_export_carries_every_table(setup: Setup) {
    let (mut app, before) = furnish(setup).await;

    let file = export(&app).await;
    wipe(&mut app).await;
    crate::tenancy::Tenant::create(&app, "acme", &[]).await;
    import(&app, file).await.unwrap();

    let is_carried = |_: &str, before: &[String], after: &[String]| before.len() == after.len();
    assert_eq!(unhandled(&before, &app.database.dump("%").await, NOT_EXPORTED, is_carried), [""; 0]);
}

async fn unerased(app: &TestApp, before: &Dump) -> Vec<String> {
    app.backend.delete(&format!("/v1/users/{USER}")).await.expect(204);
    eventually("the files are gone", async || app.database.count("attachments").await == 0).await;
    let is_cleared = |table: &str, before: &[String], after: &[String]| {
        before != after && (KEEP_THE_ID.contains(&table) || !after.concat().contains(USER))
    };
    unhandled(before, &app.database.dump("%").await, NOT_ERASED, is_cleared)
}

async fn an_erasure_clears_every_table(setup: Setup) {
    let (app, before) = furnish(setup).await;
    assert_eq!(unerased(&app, &before).await, [""; 0]);
}

async fn resealing_rewrites_every_table(setup: Setup) {
    let (mut app, _) = furnish(setup).await;
    stop(&mut app);
    let before = app.database.dump("%").await;
    let new = app.cli(&["keys", "generate"]).await.unwrap();
    let sealed = async |app: &TestApp| {
        let rows = app.database.dump("%sealed%").await.into_values().flatten().collect::<Vec<_>>().join("|");
        rows.split('|').filter(|value| *value != "NULL").map(String::from).collect::<Vec<_>>()
    };
    let sealed_before = sealed(&app).await;

    app.env.insert("TIDINGS_ENCRYPTION_KEYS", format!("{new},{ENCRYPTION_KEY}"));
    app.cli(&["keys", "reseal"]).await.unwrap();

    let is_rewritten = |_: &str, before: &[String], after: &[String]| before.iter().all(|row| !after.contains(row));
    assert_eq!(unhandled(&before, &app.database.dump("%").await, NOT_RESEALED, is_rewritten), [""; 0]);
    assert!(sealed_before.len() > 5 && is_rewritten("", &sealed_before, &sealed(&app).await));
    for table in app.database.dump("%sealed%").await.keys() {
        assert!(!NOT_RESEALED[0].0.split(' ').any(|exempt| exempt == table), "{table} has a sealed column");
    }
}

async fn a_table_that_no_one_has_thought_of_is_found(setup: Setup) {
    let (app, _) = furnish(setup).await;
    let tables = "CREATE TABLE drafts (user_id TEXT); CREATE TABLE votes (user_id TEXT)";
    app.database.execute(&format!("{tables}; INSERT INTO drafts VALUES ('{USER}')")).await;

    assert_eq!(unerased(&app, &app.database.dump("%").await).await, ["drafts", "votes"]);
}
