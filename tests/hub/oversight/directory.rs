//! Tests the directory of users: finding them by name, paging, and what it shows of each.

use crate::support::*;

run_on! {
    [sqlite, postgres]:
        users_are_found_by_the_start_of_any_name,
        a_user_comes_once_across_pages,
        users_of_an_earlier_release_become_findable,
        a_user_is_shown_with_their_ban_and_last_visit,
        a_banned_users_conversations_and_messages_are_listed;
}

async fn found(app: &TestApp, q: &str) -> Value {
    json!(pluck(&app.backend.items(&format!("/v1/users?limit=2&q={}", encode(q))).await, "/id"))
}

async fn users_are_found_by_the_start_of_any_name(app: TestApp) {
    let profile = json!({"displayName": "Ödön Σίσυφος", "username": "100%_x", "email": "Post@Example.com"});
    app.backend.put("/v1/users/U-7", profile).await.ok();
    app.ana.direct(&app.ben).await;

    for q in ["u-", "ÖDÖN σ", "odon", "100%", "POST@ex"] {
        assert_eq!(found(&app, q).await, json!(["U-7"]), "{q}");
    }
    for q in ["%", "_", "dön", "example", "1000", "\0"] {
        assert_eq!(found(&app, q).await, json!([]), "{q}");
    }
    assert_eq!(found(&app, "B").await, json!(["ben"]));
    assert_eq!(found(&app, "").await, json!(["U-7", "ana", "ben"]));

    app.backend.put("/v1/users/U-7", json!({"displayName": "Zed"})).await.ok();
    assert_eq!([found(&app, "odon").await, found(&app, "zed").await], [json!([]), json!(["U-7"])]);
    app.backend.delete("/v1/users/U-7").await.expect(204);
    assert_eq!(found(&app, "zed").await, json!([]));
    app.ana.get("/v1/users?q=b").await.forbidden();
}

async fn a_user_comes_once_across_pages(app: TestApp) {
    for n in 0..5 {
        let profile = json!({"displayName": format!("Sam {}", 9 - n), "email": format!("sam.{n}@example.com")});
        app.backend.put(&format!("/v1/users/sam{n}"), profile).await.ok();
    }
    assert_eq!(found(&app, "sam").await, json!(["sam4", "sam3", "sam2", "sam1", "sam0"]));
}

async fn users_of_an_earlier_release_become_findable(app: TestApp) {
    app.backend.put("/v1/users/old", json!({"displayName": "Émile"})).await.ok();
    app.database.execute("DELETE FROM user_names; UPDATE storage_format SET named_until = -1").await;

    eventually("all are listed", async || app.database.count("storage_format WHERE named_until IS NULL").await == 1)
        .await;

    assert_eq!(found(&app, "emi").await, json!(["old"]));
}

async fn a_user_is_shown_with_their_ban_and_last_visit(app: TestApp) {
    app.backend.get("/v1/users/ben").await.not_found();
    app.cyd.put("/v1/devices", json!({"provider": "fcm", "token": "a-token"})).await.ok();
    assert_like!(app.backend.get("/v1/users/cyd").await.ok(), {"id": "cyd", "lastSeenAt": null});
    let _socket = app.ben.connect().await;
    assert_like!(app.backend.get("/v1/users/ben").await.ok(), {"id": "ben", "online": true, "ban": null});

    app.backend.put("/v1/users/ben/ban", json!({"reason": "spam", "until": "9999-12-31T23:59:59Z"})).await.expect(204);

    eventually("ben has left", async || app.backend.get("/v1/users/ben").await.ok()["online"] == false).await;
    let ben = app.backend.get("/v1/users/ben").await.ok();
    assert_like!(ben, {"ban": {"reason": "spam"}, "erasedAt": null});
    assert!(ben["lastSeenAt"].is_string());
    app.backend.delete("/v1/users/ben").await.expect(204);
    assert_like!(app.backend.get("/v1/users/ben").await.ok(), {"ban": {"reason": null}});
}

async fn a_banned_users_conversations_and_messages_are_listed(app: TestApp) {
    let direct = app.ana.direct(&app.ben).await;
    let left = app.ana.group([&app.ben]).await;
    app.ana.send(&app.ana.direct(&app.cyd).await, "not his").await;
    for (chat, body) in [(&left, "one"), (&direct, "two")] {
        app.ben.send(chat, body).await;
        app.ana.send(chat, "nor this").await;
    }
    app.ben.delete_message(&app.ben.send(&direct, "deleted").await).await;
    app.ben.remove(&left, &app.ben).await;
    app.backend.call("PUT", "/v1/users/ben/ban").await.expect(204);

    for caller in [&app.backend, &app.ana] {
        assert_like!(caller.items("/v1/conversations?memberId=ben").await, [{"id": direct.id}]);
        assert_like!(caller.items("/v1/search?senderId=ben&limit=1").await, [{"body": "two"}, {"body": "one"}]);
    }
    assert_like!(app.cyd.items("/v1/conversations?memberId=ben").await, []);
    assert_like!(app.cyd.items("/v1/search?senderId=ben").await, []);
    app.backend.get("/v1/search").await.invalid("q");
}
