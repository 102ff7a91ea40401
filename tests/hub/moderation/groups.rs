//! Tests a group's own controls: announcements, slow mode, and public groups that users find and join.

use std::time::Duration;

use super::in_a_while;
use crate::data::{export, import, wipe};
use crate::support::*;
use crate::tenancy::{Tenant, configure, guest};

run_on! {
    [sqlite, postgres]:
        only_admins_post_announcements,
        slow_mode_spaces_each_members_sends,
        public_groups_are_found_and_joined,
        a_removal_a_silence_and_a_wait_outlast_leaving_and_a_move,
        no_one_comes_to_own_a_public_group_by_joining_it,
        leaving_first_does_not_dodge_a_removal;
}

async fn public_group(app: &TestApp, title: &str) -> Chat {
    app.backend.create(json!({"type": "group", "memberIds": ["ana"], "title": title, "visibility": "public"})).await
}

async fn only_admins_post_announcements(app: TestApp) {
    let chat = app.ana.group([&app.ben]).await;
    let earlier = app.ben.send(&chat, "hi").await;
    app.ben.change(&chat, json!({"posting": "admins"})).await.forbidden();
    app.ana.change(&app.ana.direct(&app.ben).await, json!({"posting": "admins"})).await.invalid("posting");
    assert_like!(app.ana.change(&chat, json!({"posting": "admins"})).await.ok(), {"posting": "admins"});

    app.ben.assert_cannot_send(&chat, "hi", 403, "FORBIDDEN").await;
    app.ben.patch(&message_path(&earlier), json!({"body": "news"})).await.forbidden();
    app.ben.react(&app.ana.send(&chat, "news").await, "👍").await;
}

async fn slow_mode_spaces_each_members_sends(app: TestApp) {
    let chat = app.ana.create(json!({"type": "group", "memberIds": ["ben", "cyd"], "slowModeSeconds": 3600})).await;
    app.ana.change(&chat, json!({"slowModeSeconds": -1})).await.invalid("slowModeSeconds");
    let send =
        |node, id| app.ben.via(node).post(&chat.path("/messages"), json!({"body": "hi", "clientId": id})).into_future();

    let mut replies = join_all((0..6).map(|number| send(number, number))).await;

    replies.sort_by_key(|reply| reply.status);
    send(0, replies[0].created()["clientId"].text().parse().unwrap()).await.ok();
    let wait: u64 = replies[1].problem(429, "RATE_LIMITED").header("retry-after").unwrap().parse().unwrap();
    assert!((3500..=3600).contains(&wait));
    app.ben.assert_cannot_send(&chat, "hi", 429, "RATE_LIMITED").await;
    app.cyd.send(&chat, "hi").await;
    app.ana.send_many(&chat, 2).await;
    app.ana.change(&chat, json!({"slowModeSeconds": 1})).await.ok();
    eventually("the wait ends", async || app.ben.try_send(&chat, "hi").await.status == 201).await;
}

async fn public_groups_are_found_and_joined(app: TestApp) {
    configure(&app, json!({"guestsEnabled": true})).await;
    let private = app.ana.group([]).await;
    let chat = public_group(&app, "Café").await;
    public_group(&app, "Garden").await;
    app.ana.change(&private, json!({"visibility": "public"})).await.forbidden();
    app.ana.send(&chat, "history").await;

    assert_eq!(pluck(&app.ben.items("/v1/public-conversations?limit=1").await, "/title"), ["Garden", "Café"]);
    let found = app.ben.get("/v1/public-conversations?q=cafe").await;
    assert_like!(found.ok(), {"items": [{"id": chat.id, "memberCount": 1, "isMember": false}]});
    assert!(!found.text.contains("history") && !found.text.contains("\"ana\""));
    app.ben.get(&chat.path("/messages")).await.not_found();
    app.ben.join(&private).await.not_found();
    guest(&app, "a-device-of-a-guest", "x").join(&chat).await.forbidden();
    let foreigner = Tenant::create(&app, "acme", &[]).await.user("ben");
    foreigner.join(&chat).await.not_found();
    assert_like!(foreigner.items("/v1/public-conversations").await, []);

    let joined = app.ben.join(&chat).await.ok();
    assert_like!(joined, {"memberCount": 2, "me": {"unreadCount": 0}, "lastMessage": {"body": "history"}});
    assert_eq!(app.ben.join(&chat).await.ok(), joined);
    app.backend.change(&chat, json!({"locked": true})).await.ok();
    app.cyd.join(&chat).await.forbidden();
}

async fn a_removal_a_silence_and_a_wait_outlast_leaving_and_a_move(mut app: TestApp) {
    let chat = public_group(&app, "Town").await;
    let dev = app.user("dev");
    app.ana.change(&chat, json!({"slowModeSeconds": 3600})).await.ok();
    for user in [&app.ben, &app.cyd, &dev] {
        user.join(&chat).await.ok();
    }
    app.ana.silence(&chat, &app.ben, Some(&in_a_while(Duration::from_secs(3600)))).await.ok();
    app.cyd.send(&chat, "hi").await;
    for (by, user) in [(&app.ben, &app.ben), (&app.cyd, &app.cyd), (&app.ana, &dev)] {
        by.remove(&chat, user).await;
    }
    let file = export(&app).await;
    wipe(&mut app).await;
    import(&app, file).await.unwrap();
    app.restart().await;

    for (user, status, code) in [(&app.ben, 403, "SILENCED"), (&app.cyd, 429, "RATE_LIMITED")] {
        user.join(&chat).await.ok();
        user.try_send(&chat, "back").await.problem(status, code);
    }
    dev.join(&chat).await.problem(403, "FORBIDDEN").naming("removed");
    app.ana.add(&chat, &dev).await;
    dev.remove(&chat, &dev).await;
    dev.join(&chat).await.ok();
}

async fn no_one_comes_to_own_a_public_group_by_joining_it(app: TestApp) {
    let empty = app.backend.create(json!({"type": "group", "visibility": "public"})).await;
    assert_like!(app.ben.join(&empty).await.ok(), {"me": {"role": "member"}});

    let chat = public_group(&app, "Town").await;
    app.ben.join(&chat).await.ok();
    app.ana.remove(&chat, &app.ana).await;
    assert_like!(app.ben.conversation(&chat).await, {"me": {"role": "member"}});
}

async fn leaving_first_does_not_dodge_a_removal(app: TestApp) {
    let chat = public_group(&app, "Town").await;
    app.ben.join(&chat).await.ok();
    app.ben.remove(&chat, &app.ben).await;

    app.ana.remove(&chat, &app.ben).await;

    app.ben.join(&chat).await.forbidden();
    app.ana.delete(&chat.member(&app.cyd)).await.not_found();
}
