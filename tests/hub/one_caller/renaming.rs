//! Tokens that disagree about a name do not rewrite the profile with every call.

use crate::support::*;

run_on! {
    [sqlite, postgres]:
        tokens_without_a_date_change_a_profile_once_a_minute,
        tokens_of_one_date_or_of_a_future_one_do_so_too;
}

const CONVERSATIONS: i64 = 5;

fn ana_named(app: &TestApp, name: &str, issued_at: Option<i64>) -> Client {
    app.ana.with_token(&sign(json!({"sub": "ana", "name": name, "iat": issued_at})))
}

async fn name_after_call(ana: &Client) -> Value {
    ana.get("/v1/me").await.ok()["displayName"].take()
}

/// Calls with two tokens in turn, on every node, and gives how many log rows that wrote.
async fn rows_for_flipping(app: &TestApp, issued_at: Option<i64>) -> i64 {
    let before = app.database.count("log").await;
    for call in 0..20 {
        ana_named(app, ["One", "Two"][call % 2], issued_at).via(call / 2).unread().await;
    }
    app.database.count("log").await - before
}

async fn end_the_minute(app: &TestApp) {
    app.database.execute("UPDATE users SET unordered_claims_at = unordered_claims_at - 61000000").await;
    // A writer trusts what it remembers until the head moves.
    app.database.execute("UPDATE heads SET clock = clock + 1").await;
}

async fn create_conversations(app: &TestApp) {
    for _ in 0..CONVERSATIONS {
        app.ben.group([&app.ana]).await;
    }
}

async fn tokens_without_a_date_change_a_profile_once_a_minute(setup: Setup) {
    let mut app = super::with_default_limits(setup).await;
    create_conversations(&app).await;

    // The first token fills the profile, and the second changes it.
    assert_eq!(rows_for_flipping(&app, None).await, 2 * CONVERSATIONS);
    app.restart().await;
    assert_eq!(rows_for_flipping(&app, None).await, 0);
    join_all((0..50).map(async |call| ana_named(&app, &format!("Name {call}"), None).via(call).unread().await)).await;

    let third = ana_named(&app, "Three", None);
    assert_eq!(name_after_call(&third).await, "Two");
    end_the_minute(&app).await;
    assert_eq!(name_after_call(&third).await, "Three");

    assert_eq!(name_after_call(&ana_named(&app, "Dated", Some(now() - 5))).await, "Dated");
    assert_like!(app.backend.put("/v1/users/ana", json!({"displayName": "Set"})).await.ok(), {"displayName": "Set"});
}

async fn tokens_of_one_date_or_of_a_future_one_do_so_too(app: TestApp) {
    create_conversations(&app).await;

    assert_eq!(rows_for_flipping(&app, Some(now() - 30)).await, 2 * CONVERSATIONS);
    assert_eq!(rows_for_flipping(&app, Some(now() + 50)).await, 0);

    end_the_minute(&app).await;
    assert_eq!(rows_for_flipping(&app, Some(now() + 50)).await, CONVERSATIONS);
}
