//! Tests `largeGroups: "summary"`: merged joins and reactions, live, in replay and in polls.

use crate::support::*;

run_on! {
    [sqlite, postgres, postgres_without_redis]:
        a_crowds_reactions_are_merged_only_for_those_who_ask;
    [sqlite, postgres]:
        joins_and_leaves_become_a_member_count,
        replay_is_merged_on_a_socket_and_in_a_poll,
        a_cursor_that_passed_a_waiting_summary_loses_nothing,
        polls_end_with_the_right_counts;
    [sqlite]:
        a_group_of_a_hundred_is_not_merged,
        an_unknown_choice_is_refused;
}

const CROWD: usize = 60;

/// Creates a public group of this size, in which are Ana, Ben, Cyd and `app.users`.
async fn group_of(app: &TestApp, size: usize) -> Chat {
    let others = (0..size - 3).map(|index| format!("user-{index}"));
    let members: Vec<_> = ["ana", "ben", "cyd"].map(String::from).into_iter().chain(others).collect();
    app.backend.create(json!({"type": "group", "visibility": "public", "memberIds": members})).await
}

async fn connect_for_summaries(user: &Client, cursor: Option<&str>) -> Socket {
    user.connect_with(json!({"largeGroups": "summary", "cursor": cursor})).await
}

async fn poll_for_summaries(user: &Client, cursor: &str, more: &str) -> Value {
    user.get(&format!("/v1/events?largeGroups=summary&cursor={}&{more}", encode(cursor))).await.ok()
}

async fn crowd_reacts(app: &TestApp, message: &Value) {
    join_all(app.users(CROWD).iter().map(|user| user.react(message, "👍"))).await;
}

fn has_count(frame: &Value, count: usize) -> bool {
    frame["type"] == "message.reactions" && frame["reactions"][0]["count"] == count
}

async fn a_crowds_reactions_are_merged_only_for_those_who_ask(app: TestApp) {
    let group = group_of(&app, 101).await;
    let message = app.ana.send(&group, "hello").await;
    let mut merged = connect_for_summaries(&app.ben, None).await;
    let mut unmerged = app.ben.connect().await;

    crowd_reacts(&app, &message).await;
    app.ben.react(&message, "👍").await;

    let frames = merged.through(|frame| has_count(frame, CROWD + 1)).await;
    let frames = [frames, merged.drain().await].concat();
    assert_like!(of_type(&frames, "reaction.added"), [{"userId": "ben", "count": CROWD + 1}]);
    let summaries = of_type(&frames, "message.reactions");
    assert!(summaries.len() < CROWD / 2, "{summaries:?}");
    assert_like!(summaries.last(), {"conversationId": group.id, "messageId": message["id"], "version": CROWD + 2});

    let frames = unmerged.drain().await;
    assert_eq!(pluck(&frames, "/type"), vec!["reaction.added"; CROWD + 1]);
}

async fn joins_and_leaves_become_a_member_count(app: TestApp) {
    let group = group_of(&app, 101).await;
    let newcomers: Vec<_> = (0..CROWD).map(|index| app.user(&format!("new-{index}")).via(index)).collect();
    let mut member = connect_for_summaries(&app.ben, None).await;
    let mut newcomer = connect_for_summaries(&newcomers[0], None).await;

    join_all(newcomers.iter().map(async |user| user.call("POST", &group.path("/join")).await.ok())).await;
    let frames = member.through(|frame| frame["memberCount"] == 101 + CROWD).await;
    assert!(frames.len() < CROWD / 2 && of_type(&frames, "conversation.memberCount") == frames, "{frames:?}");

    newcomers[0].remove(&group, &newcomers[0]).await;
    let frames = member.through(|frame| frame["memberCount"] == 100 + CROWD).await;
    assert_like!(of_type(&frames, "member.removed"), []);
    let mut own = newcomer.drain().await;
    own.retain(|frame| frame["type"] != "conversation.memberCount");
    assert_like!(own, [{"type": "conversation.added"}, {"type": "conversation.removed"}]);
}

async fn replay_is_merged_on_a_socket_and_in_a_poll(app: TestApp) {
    let group = group_of(&app, 101).await;
    let message = app.ana.send(&group, "hello").await;
    let cursor = app.ben.cursor().await;
    app.ben.react(&message, "👍").await;
    crowd_reacts(&app, &message).await;
    let newcomers: Vec<_> = (0..CROWD).map(|index| format!("new-{index}")).collect();
    app.ana.post(&group.path("/members"), json!({"memberIds": newcomers})).await.ok();
    app.ana.send(&group, "welcome").await;

    let expected = json!([
        {"type": "reaction.added", "userId": "ben"},
        {"type": "message.reactions", "reactions": [{"emoji": "👍", "count": CROWD + 1}]},
        {"type": "conversation.memberCount", "memberCount": 101 + CROWD},
        {"type": "message.new"},
    ]);
    assert_like!(connect_for_summaries(&app.ben, Some(&cursor)).await.replayed, expected);
    assert_like!(poll_for_summaries(&app.ben, &cursor, "wait=0").await["events"], expected);
    assert_eq!(app.ben.resume(&cursor).await.replayed.len(), 2 * CROWD + 2);

    // This is more than one page, which takes another way through the server.
    let more: Vec<_> = (0..600).map(|index| format!("more-{index}")).collect();
    app.ana.post(&group.path("/members"), json!({"memberIds": more})).await.ok();
    let replayed = connect_for_summaries(&app.ben, Some(&cursor)).await.replayed;
    assert!(replayed.len() < 10, "{replayed:?}");
    assert_like!(replayed.last(), {"memberCount": 701 + CROWD});
}

async fn a_cursor_that_passed_a_waiting_summary_loses_nothing(app: TestApp) {
    let group = group_of(&app, 101).await;
    let message = app.ana.send(&group, "hello").await;

    // A message must overtake the summary of the reaction before it, which it does unless the timer falls in between.
    let mut count = 0;
    let cursor = loop {
        let mut socket = connect_for_summaries(&app.ben, None).await;
        app.user(&format!("user-{count}")).react(&message, "👍").await;
        count += 1;
        app.ana.send(&group, "overtakes").await;
        let frames = socket.through(|frame| frame["type"] == "message.new").await;
        if !frames.iter().any(|frame| has_count(frame, count)) {
            break socket.cursor;
        }
    };

    let replayed = connect_for_summaries(&app.ben, Some(&cursor)).await.replayed;
    assert_like!(replayed, [{"type": "message.reactions", "cursor": cursor, "reactions": [{"count": count}]}]);
    assert_like!(poll_for_summaries(&app.ben, &cursor, "fromSocket=true").await["events"], replayed);
    assert_like!(app.ben.resume(&cursor).await.replayed, []);
}

async fn polls_end_with_the_right_counts(app: TestApp) {
    let group = group_of(&app, 101).await;
    let message = app.ana.send(&group, "hello").await;
    let mut cursor = app.ben.cursor().await;
    let mut poll = async |wait: &str| {
        let answer = poll_for_summaries(&app.ben, &cursor, wait).await;
        cursor = answer["cursor"].text().to_owned();
        answer["events"].as_array().unwrap().clone()
    };

    // A poll that does not wait must not pass over a summary that the node has yet to send.
    for (index, user) in app.users(5).iter().enumerate() {
        assert_like!(poll("wait=0").await, []);
        user.react(&message, "👍").await;
        assert_like!(poll("wait=0").await, [{"reactions": [{"count": index + 1}]}]);
    }

    let polling = async {
        let mut frames = Vec::new();
        while !frames.last().is_some_and(|frame| has_count(frame, CROWD)) {
            frames.extend(poll("wait=20").await);
        }
        frames
    };
    let (frames, ()) = tokio::join!(polling, crowd_reacts(&app, &message));
    assert!(frames.len() < CROWD / 2 && of_type(&frames, "message.reactions") == frames, "{frames:?}");
}

async fn a_group_of_a_hundred_is_not_merged(app: TestApp) {
    let group = group_of(&app, 99).await;
    let message = app.ana.send(&group, "hello").await;
    let mut socket = connect_for_summaries(&app.ben, None).await;

    app.ana.add(&group, &app.user("dee")).await;
    app.cyd.react(&message, "👍").await;

    assert_like!(socket.drain().await, [{"type": "member.added"}, {"type": "reaction.added"}]);
}

async fn an_unknown_choice_is_refused(app: TestApp) {
    app.ben.get("/v1/events?largeGroups=few").await.invalid("largeGroups");
    let mut socket = app.ben.open_socket().await;
    socket.send(json!({"type": "connect", "token": app.ben.token, "largeGroups": "few"})).await;
    assert!(socket.next().await["detail"].text().starts_with("largeGroups"));
    assert_eq!(socket.close_code().await, 4400);
}
