//! Tests who may stop a streamed message, and how its writer learns of that.

use crate::support::*;

run_on! { [sqlite, postgres]: a_reader_stops_a_stream_and_its_writer_learns_of_it, in_a_group_only_the_sender_and_admins_stop_one; }

async fn stop(user: &Client, message: &Value) -> Reply {
    user.call("POST", &format!("{}/stop", message_path(message))).await
}

async fn a_reader_stops_a_stream_and_its_writer_learns_of_it(app: TestApp) {
    let chat = app.ana.direct(&app.ben).await;
    let stream = app.ana.begin_stream(&chat).await;
    let blank = app.ana.begin_stream(&chat).await;
    app.ana.append(&stream, 0, "so far", false).await.ok();
    let mut socket = app.ana.connect().await;

    let stopped = stop(&app.ben, &stream).await.ok();

    assert_like!(stopped, {"body": "so far", "streaming": false});
    assert_like!(socket.next().await, {"type": "message.appended", "text": "", "done": true});
    assert_eq!(stop(&app.ben, &stream).await.ok(), stopped);
    app.ana.append(&stream, 0, "so far", false).await.ok();
    assert_like!(stop(&app.ben, &blank).await.ok(), {"body": null});
    for (message, offset, text) in [(&stream, 6, " and on"), (&stream, 6, ""), (&blank, 0, "late")] {
        app.ana.append(message, offset, text, false).await.problem(409, "STREAM_STOPPED");
    }
}

async fn in_a_group_only_the_sender_and_admins_stop_one(app: TestApp) {
    let chat = app.ana.group([&app.ben, &app.cyd]).await;
    stop(&app.cyd, &app.ben.begin_stream(&chat).await).await.forbidden();
    for user in [&app.ana, &app.ben] {
        stop(user, &app.ben.begin_stream(&chat).await).await.ok();
    }
}
