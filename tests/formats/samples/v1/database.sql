SET statement_timeout = 0;
SET lock_timeout = 0;
SET idle_in_transaction_session_timeout = 0;
SET client_encoding = 'UTF8';
SET standard_conforming_strings = on;
SELECT pg_catalog.set_config('search_path', '', false);
SET check_function_bodies = false;
SET xmloption = content;
SET client_min_messages = warning;
SET row_security = off;
CREATE FUNCTION public.audit_command() RETURNS trigger
    LANGUAGE plpgsql
    AS $$ BEGIN
    INSERT INTO audit (author, action, subject, detail)
    SELECT NEW.author, 'command.' || NEW.action, id,
        jsonb_strip_nulls(jsonb_build_object('command', NEW.id, 'map', NEW.map, 'pose', NEW.pose))
    FROM vehicles WHERE key = NEW.vehicle;
    RETURN NULL;
END $$;
CREATE FUNCTION public.audit_decision() RETURNS trigger
    LANGUAGE plpgsql
    AS $$ BEGIN
    INSERT INTO audit (author, action, subject, detail)
    VALUES (NEW.author, 'map.' || replace(NEW.action, ' ', '_'), NEW.map,
        jsonb_build_object('version', NEW.version, 'reason', NEW.reason));
    RETURN NULL;
END $$;
CREATE FUNCTION public.audit_version() RETURNS trigger
    LANGUAGE plpgsql
    AS $$ BEGIN
    INSERT INTO audit (author, action, subject, detail)
    SELECT author, 'map.version_added', map,
        jsonb_build_object('version', version, 'state', state, 'reason', reason)
    FROM map_versions WHERE map = NEW.map AND version = NEW.version;
    RETURN NULL;
END $$;
CREATE FUNCTION public.unix_now() RETURNS double precision
    LANGUAGE sql STABLE
    AS $$SELECT extract(epoch FROM statement_timestamp())::float8$$;
SET default_tablespace = '';
SET default_table_access_method = heap;
CREATE TABLE public.alembic_version (
    version_num character varying(32) NOT NULL
);
CREATE TABLE public.alerts (
    id bigint NOT NULL,
    kind text NOT NULL,
    subject text NOT NULL,
    severity text NOT NULL,
    reason text NOT NULL,
    opened_at double precision NOT NULL,
    seen_at double precision NOT NULL,
    closed_at double precision,
    map text COLLATE pg_catalog."C",
    x double precision,
    y double precision,
    acknowledged_by text,
    acknowledged_at double precision
);
ALTER TABLE public.alerts ALTER COLUMN id ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME public.alerts_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);
CREATE TABLE public.audit (
    id bigint NOT NULL,
    at double precision DEFAULT public.unix_now() NOT NULL,
    author text NOT NULL,
    action text NOT NULL,
    subject text NOT NULL,
    detail jsonb NOT NULL
);
ALTER TABLE public.audit ALTER COLUMN id ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME public.audit_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);
CREATE TABLE public.commands (
    key bigint NOT NULL,
    id text NOT NULL,
    vehicle integer NOT NULL,
    action text NOT NULL,
    map text NOT NULL COLLATE pg_catalog."C",
    pose double precision[],
    author text NOT NULL,
    created_at double precision DEFAULT public.unix_now() NOT NULL,
    expires_at double precision NOT NULL,
    confirmed_at double precision,
    result text
);
ALTER TABLE public.commands ALTER COLUMN key ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME public.commands_key_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);
CREATE TABLE public.dead_letters (
    id bigint NOT NULL,
    received_at double precision DEFAULT public.unix_now() NOT NULL,
    vehicle text NOT NULL,
    kind text NOT NULL,
    cause text NOT NULL,
    detail text NOT NULL,
    size_bytes integer NOT NULL,
    excerpt bytea NOT NULL
);
ALTER TABLE public.dead_letters ALTER COLUMN id ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME public.dead_letters_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);
CREATE TABLE public.deltas (
    vehicle integer NOT NULL,
    stream text NOT NULL,
    seq bigint NOT NULL,
    t double precision NOT NULL,
    map text NOT NULL COLLATE pg_catalog."C",
    map_version integer NOT NULL,
    data bytea NOT NULL,
    received_at double precision DEFAULT public.unix_now() NOT NULL,
    stage text DEFAULT 'new'::text NOT NULL,
    site_t double precision,
    tiles bigint[]
);
CREATE TABLE public.health (
    t double precision NOT NULL,
    vehicle integer NOT NULL,
    stream text NOT NULL,
    report jsonb NOT NULL,
    stored_day integer DEFAULT floor((date_part('epoch'::text, now()) / (86400)::double precision))
)
PARTITION BY RANGE (t);
CREATE TABLE public.health_stray (
    t double precision CONSTRAINT health_t_not_null NOT NULL,
    vehicle integer CONSTRAINT health_vehicle_not_null NOT NULL,
    stream text CONSTRAINT health_stream_not_null NOT NULL,
    report jsonb CONSTRAINT health_report_not_null NOT NULL,
    stored_day integer DEFAULT floor((date_part('epoch'::text, now()) / (86400)::double precision))
);
CREATE TABLE public.judged (
    vehicle integer NOT NULL,
    stream text NOT NULL,
    t double precision NOT NULL,
    memory jsonb DEFAULT jsonb_build_object() NOT NULL
)
WITH (fillfactor='50');
CREATE TABLE public.latest (
    vehicle integer NOT NULL,
    kind text NOT NULL,
    stream text NOT NULL,
    seq bigint NOT NULL,
    t double precision NOT NULL,
    report jsonb NOT NULL
)
WITH (fillfactor='50');
CREATE TABLE public.map_decisions (
    id bigint NOT NULL,
    map text NOT NULL COLLATE pg_catalog."C",
    version integer NOT NULL,
    action text NOT NULL,
    author text NOT NULL,
    reason text NOT NULL,
    at double precision DEFAULT public.unix_now() NOT NULL
);
ALTER TABLE public.map_decisions ALTER COLUMN id ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME public.map_decisions_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);
CREATE TABLE public.map_versions (
    map text NOT NULL COLLATE pg_catalog."C",
    version integer NOT NULL,
    parent integer,
    hash text NOT NULL,
    manifest text NOT NULL,
    author text NOT NULL,
    reason text NOT NULL,
    created_at double precision DEFAULT public.unix_now() NOT NULL,
    origin integer NOT NULL,
    replaced integer,
    state text NOT NULL,
    changes jsonb NOT NULL
);
CREATE TABLE public.maps (
    name text NOT NULL COLLATE pg_catalog."C",
    key integer NOT NULL,
    active_version integer,
    edits bigint DEFAULT 0 NOT NULL,
    arrivals bigint DEFAULT 0 NOT NULL
);
ALTER TABLE public.maps ALTER COLUMN key ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME public.maps_key_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);
CREATE TABLE public.notifications (
    id bigint NOT NULL,
    alert bigint NOT NULL,
    event text NOT NULL,
    body jsonb NOT NULL,
    attempts integer DEFAULT 0 NOT NULL,
    created_at double precision DEFAULT public.unix_now() NOT NULL,
    due_at double precision DEFAULT public.unix_now() NOT NULL
);
ALTER TABLE public.notifications ALTER COLUMN id ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME public.notifications_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);
CREATE TABLE public.place_quality (
    map text NOT NULL COLLATE pg_catalog."C",
    ix integer NOT NULL,
    iy integer NOT NULL,
    stale boolean NOT NULL,
    record jsonb NOT NULL
)
WITH (fillfactor='50');
CREATE TABLE public.pose_history (
    t double precision CONSTRAINT poses_t_not_null NOT NULL,
    x double precision CONSTRAINT poses_x_not_null NOT NULL,
    y double precision CONSTRAINT poses_y_not_null NOT NULL,
    vehicle integer CONSTRAINT poses_vehicle_not_null NOT NULL,
    yaw real CONSTRAINT poses_yaw_not_null NOT NULL,
    cov_xx real CONSTRAINT poses_cov_xx_not_null NOT NULL,
    cov_xy real CONSTRAINT poses_cov_xy_not_null NOT NULL,
    cov_xyaw real CONSTRAINT poses_cov_xyaw_not_null NOT NULL,
    cov_yy real CONSTRAINT poses_cov_yy_not_null NOT NULL,
    cov_yyaw real CONSTRAINT poses_cov_yyaw_not_null NOT NULL,
    cov_yawyaw real CONSTRAINT poses_cov_yawyaw_not_null NOT NULL,
    vx real CONSTRAINT poses_vx_not_null NOT NULL,
    vy real CONSTRAINT poses_vy_not_null NOT NULL,
    wz real CONSTRAINT poses_wz_not_null NOT NULL,
    match real CONSTRAINT poses_match_not_null NOT NULL,
    epoch integer CONSTRAINT poses_epoch_not_null NOT NULL,
    map integer,
    map_version integer,
    state smallint CONSTRAINT poses_state_not_null NOT NULL
)
PARTITION BY RANGE (t);
CREATE TABLE public.poses (
    t double precision NOT NULL,
    x double precision NOT NULL,
    y double precision NOT NULL,
    vehicle integer NOT NULL,
    yaw real NOT NULL,
    cov_xx real NOT NULL,
    cov_xy real NOT NULL,
    cov_xyaw real NOT NULL,
    cov_yy real NOT NULL,
    cov_yyaw real NOT NULL,
    cov_yawyaw real NOT NULL,
    vx real NOT NULL,
    vy real NOT NULL,
    wz real NOT NULL,
    match real NOT NULL,
    epoch integer NOT NULL,
    map integer,
    map_version integer,
    state smallint NOT NULL,
    stored_day integer DEFAULT floor((date_part('epoch'::text, now()) / (86400)::double precision))
)
PARTITION BY RANGE (t);
CREATE TABLE public.poses_stray (
    t double precision CONSTRAINT poses_t_not_null NOT NULL,
    x double precision CONSTRAINT poses_x_not_null NOT NULL,
    y double precision CONSTRAINT poses_y_not_null NOT NULL,
    vehicle integer CONSTRAINT poses_vehicle_not_null NOT NULL,
    yaw real CONSTRAINT poses_yaw_not_null NOT NULL,
    cov_xx real CONSTRAINT poses_cov_xx_not_null NOT NULL,
    cov_xy real CONSTRAINT poses_cov_xy_not_null NOT NULL,
    cov_xyaw real CONSTRAINT poses_cov_xyaw_not_null NOT NULL,
    cov_yy real CONSTRAINT poses_cov_yy_not_null NOT NULL,
    cov_yyaw real CONSTRAINT poses_cov_yyaw_not_null NOT NULL,
    cov_yawyaw real CONSTRAINT poses_cov_yawyaw_not_null NOT NULL,
    vx real CONSTRAINT poses_vx_not_null NOT NULL,
    vy real CONSTRAINT poses_vy_not_null NOT NULL,
    wz real CONSTRAINT poses_wz_not_null NOT NULL,
    match real CONSTRAINT poses_match_not_null NOT NULL,
    epoch integer CONSTRAINT poses_epoch_not_null NOT NULL,
    map integer,
    map_version integer,
    state smallint CONSTRAINT poses_state_not_null NOT NULL,
    stored_day integer DEFAULT floor((date_part('epoch'::text, now()) / (86400)::double precision))
);
CREATE TABLE public.presence (
    vehicle integer NOT NULL,
    connected boolean DEFAULT false NOT NULL,
    stopped boolean DEFAULT false NOT NULL,
    heard_at double precision,
    skew_s double precision,
    skew_since double precision
)
WITH (fillfactor='50');
CREATE TABLE public.reflector_health (
    map text NOT NULL COLLATE pg_catalog."C",
    id text NOT NULL COLLATE pg_catalog."C",
    record jsonb NOT NULL
)
WITH (fillfactor='50');
CREATE TABLE public.suspects (
    map text NOT NULL COLLATE pg_catalog."C",
    vehicle text NOT NULL COLLATE pg_catalog."C",
    reason text NOT NULL,
    named_at double precision DEFAULT public.unix_now() NOT NULL
);
CREATE TABLE public.tiles (
    hash text NOT NULL,
    data bytea NOT NULL
);
CREATE TABLE public.tokens (
    hash bytea NOT NULL,
    name text NOT NULL,
    role text NOT NULL,
    origin text,
    created_at double precision DEFAULT public.unix_now() NOT NULL
);
CREATE TABLE public.vehicles (
    id text NOT NULL COLLATE pg_catalog."C",
    key integer NOT NULL,
    map text NOT NULL COLLATE pg_catalog."C",
    password_hash text NOT NULL,
    created_at double precision DEFAULT public.unix_now() NOT NULL,
    revoked_at double precision,
    mosquitto_hash text
);
ALTER TABLE public.vehicles ALTER COLUMN key ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME public.vehicles_key_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);
CREATE TABLE public.zones (
    map text NOT NULL COLLATE pg_catalog."C",
    name text NOT NULL COLLATE pg_catalog."C",
    polygon jsonb NOT NULL,
    author text NOT NULL,
    created_at double precision DEFAULT public.unix_now() NOT NULL
);
ALTER TABLE ONLY public.health ATTACH PARTITION public.health_stray DEFAULT;
ALTER TABLE ONLY public.poses ATTACH PARTITION public.poses_stray DEFAULT;
INSERT INTO public.alembic_version VALUES ('0006');
INSERT INTO public.alerts OVERRIDING SYSTEM VALUE VALUES (1, 'laser_outage', 'agv-1', 'critical', 'scanner front has sent no scan for 30.0 s', 1700000000, 1700000000, NULL, 'hall', 1, -2, NULL, NULL);
INSERT INTO public.audit OVERRIDING SYSTEM VALUE VALUES (1, 1797872616.5266, 'server', 'token.added', 'admin', '{"role": "admin"}');
INSERT INTO public.audit OVERRIDING SYSTEM VALUE VALUES (2, 1797872616.742717, 'admin', 'map.version_added', 'hall', '{"state": "active", "reason": "pushed", "version": 1}');
INSERT INTO public.audit OVERRIDING SYSTEM VALUE VALUES (3, 1797872616.757461, 'admin', 'map.version_added', 'hall', '{"state": "active", "reason": "pushed", "version": 2}');
INSERT INTO public.audit OVERRIDING SYSTEM VALUE VALUES (4, 1797872616.978137, 'admin', 'map.rolled_back', 'hall', '{"reason": "", "version": 2}');
INSERT INTO public.audit OVERRIDING SYSTEM VALUE VALUES (5, 1797872617.000471, 'admin', 'vehicle.added', 'agv-1', '{"map": "hall", "replace": false}');
INSERT INTO public.audit OVERRIDING SYSTEM VALUE VALUES (6, 1797872617.319845, 'admin', 'command.relocalize', 'agv-1', '{"map": "hall", "command": "a438d22ea2cae81a"}');
INSERT INTO public.audit OVERRIDING SYSTEM VALUE VALUES (7, 1797872617.379298, 'admin', 'token.added', 'wall', '{"role": "viewer"}');
INSERT INTO public.audit OVERRIDING SYSTEM VALUE VALUES (8, 1797872617.409003, 'admin', 'map.zone_locked', 'hall', '{"zone": "dock"}');
INSERT INTO public.commands OVERRIDING SYSTEM VALUE VALUES (1, 'a438d22ea2cae81a', 1, 'relocalize', 'hall', NULL, 'admin', 1797872617.319845, 1797872627.319845, NULL, NULL);
INSERT INTO public.deltas VALUES (1, 'd0e501273e0d15f6', 2, 1700000000, 'hall', 1, '\x789c73f37131d460606078fbffff7f46204d0dfc0e68160395c1272a9a492d7f226311062eaac25f0c5f180943e2fdfc8b2855c4d809810b276000ac262ec414c2d40904cbfe12ef17628003a6503d36e0802984d53c262201b1ee63a63200004c7263ea', 1797872617.107332, 'new', NULL, NULL);
INSERT INTO public.health_stray VALUES (1700000000, 1, 'd0e501273e0d15f6', '{"t": 1700000000.0, "v": 1, "map": "hall", "lost": null, "match": 0.9, "state": "localized", "passes": [["R1", 10, 9, 0.01, 0.0, true]], "reason": "", "strain": {"jump_m": null, "pull_m": 0.1, "slip_m": null, "sigma_m": null, "pull_sigmas": null, "reflector_gap_m": null}, "unseen": [2.0, ["R2"]], "sensors": [{"kind": "laser", "last": 1699999970.0, "name": "front", "blocked": [0.1, 0.4], "speckle": null, "frozen_s": null, "rates_hz": [10.0, 10.0], "last_nonempty": 1699999970.0}], "started": 1699999940.0, "position": [1.0, -2.0], "calibration": {"scale": [0.01, 0.002]}, "map_version": 1, "outbox_depth": 2, "refused_map_version": null}', 20808);
INSERT INTO public.judged VALUES (1, 'd0e501273e0d15f6', 1700000000, '{"t": 1700000000.0, "map": "hall", "lost_at": null, "position": [1.0, -2.0], "strained": 0, "velocity": [0.0, 0.0], "visiting": null, "outage_at": 1700000000.0, "sure_since": 1700000000.0, "overlapping": 0, "visit_match": 0.0, "visit_reports": 0}');
INSERT INTO public.latest VALUES (1, 'poses', 'd0e501273e0d15f6', 0, 1700000002, '{"v": 1, "map": "hall", "poses": [[1700000002.0, 0.0655, 0.0, 0.0, [0.01, 0.002, 0.003, 0.04, 0.005, 0.06], [1.0, 0.0, 0.1], "localized", 0.75, 3]], "map_version": 1}');
INSERT INTO public.latest VALUES (1, 'health', 'd0e501273e0d15f6', 1, 1700000000, '{"t": 1700000000.0, "v": 1, "map": "hall", "lost": null, "match": 0.9, "state": "localized", "passes": [["R1", 10, 9, 0.01, 0.0, true]], "reason": "", "strain": {"jump_m": null, "pull_m": 0.1, "slip_m": null, "sigma_m": null, "pull_sigmas": null, "reflector_gap_m": null}, "unseen": [2.0, ["R2"]], "sensors": [{"kind": "laser", "last": 1699999970.0, "name": "front", "blocked": [0.1, 0.4], "speckle": null, "frozen_s": null, "rates_hz": [10.0, 10.0], "last_nonempty": 1699999970.0}], "started": 1699999940.0, "position": [1.0, -2.0], "calibration": {"scale": [0.01, 0.002]}, "map_version": 1, "outbox_depth": 2, "refused_map_version": null}');
INSERT INTO public.map_decisions OVERRIDING SYSTEM VALUE VALUES (1, 'hall', 2, 'rolled back', 'admin', '', 1797872616.978137);
INSERT INTO public.map_versions VALUES ('hall', 1, NULL, 'c676ed270de6d5b913ba1001c9e1c95b97ae3eb51394ae9096780f711f1e9bfa', '{"format":1,"tiles":[[-1,-1,"7623ec46f29cc51dac8dab4981018079425e7bb577fedf7873eaca29a2248fe6"],[-1,0,"7b728b2c920a2538ca40f6e6d3bc16b48abe2396be07b038bbb160e6daa4ca1f"],[0,-1,"dc257b8507b245cc52ad331477f2cf172936f5ba1e57468708df7f280f1c98de"],[0,0,"c2c2dab8bf8907fa57bf1b682c58ed652541c20bf2fa62028776ad2ee5bc1584"]],"reflectors":[{"id":"R1","x":1.5,"y":1.3,"diameter":0.09},{"id":"R2","x":-1.0,"y":1.3,"diameter":0.09}]}', 'admin', 'pushed', 1797872616.738583, 1, NULL, 'active', '{"added": 138, "tiles": 4, "altered": 0, "removed": 0, "reflectors": 2}');
INSERT INTO public.map_versions VALUES ('hall', 2, 1, '181921a8e4fc3265da8edd77078b29a1b50b86ad7afac6ca5a74e2f961147c04', '{"format":1,"tiles":[[-1,-1,"7623ec46f29cc51dac8dab4981018079425e7bb577fedf7873eaca29a2248fe6"],[-1,0,"7b728b2c920a2538ca40f6e6d3bc16b48abe2396be07b038bbb160e6daa4ca1f"],[0,-1,"dc257b8507b245cc52ad331477f2cf172936f5ba1e57468708df7f280f1c98de"],[0,0,"c2c2dab8bf8907fa57bf1b682c58ed652541c20bf2fa62028776ad2ee5bc1584"]],"reflectors":[{"id":"R1","x":1.5,"y":1.3,"diameter":0.09}]}', 'admin', 'pushed', 1797872616.752256, 2, 1, 'rejected', '{"added": 0, "tiles": 0, "altered": 0, "removed": 0, "reflectors": 1}');
INSERT INTO public.maps OVERRIDING SYSTEM VALUE VALUES ('hall', 1, 1, 5, 0);
INSERT INTO public.notifications OVERRIDING SYSTEM VALUE VALUES (1, 1, 'opened', '{"x": 1.0, "y": -2.0, "id": 1, "map": "hall", "kind": "laser_outage", "action": "Stop the vehicle. Check the scanner''s power, cable and driver.", "reason": "scanner front has sent no scan for 30.0 s", "subject": "agv-1", "severity": "critical", "closed_at": null, "opened_at": 1700000000.0, "acknowledged_at": null, "acknowledged_by": null}', 0, 1797872617.219797, 1797872617.219797);
INSERT INTO public.poses_stray VALUES (1700000001, -0.7957, 0, 1, 0, 0.01, 0.002, 0.003, 0.04, 0.005, 0.06, 1, 0, 0.1, 0.75, 3, 1, 1, 1, 20808);
INSERT INTO public.poses_stray VALUES (1700000002, 0.0655, 0, 1, 0, 0.01, 0.002, 0.003, 0.04, 0.005, 0.06, 1, 0, 0.1, 0.75, 3, 1, 1, 1, 20808);
INSERT INTO public.presence VALUES (1, true, false, 1797872617.110483, NULL, NULL);
INSERT INTO public.reflector_health VALUES ('hall', 'R2', '{"seen": 0, "mapped": [-1.0, 1.3], "misses": 0, "status": "unseen", "offsets": [], "seen_at": 0.0, "seen_by": "", "expected": 0, "missed_by": []}');
INSERT INTO public.reflector_health VALUES ('hall', 'R1', '{"seen": 0, "mapped": [1.5, 1.3], "misses": 0, "status": "unseen", "offsets": [], "seen_at": 0.0, "seen_by": "", "expected": 0, "missed_by": []}');
INSERT INTO public.tiles VALUES ('7623ec46f29cc51dac8dab4981018079425e7bb577fedf7873eaca29a2248fe6', '\x789cedd33b0ac24010c671c1ce5308ea016219942088554a0b8fb39d9577f01a7a8608769ec257de8f4de26e360a76fe0bc1c20f8681e5b7b030b30b7769d56d3afffc6ebaed7cbed8cf6a07fc660fb6b383e74d74ede4daee9d067bdd95724c09e7f2b27d65dda93a1b1de72bfbfdd1a2b157606fc0de81f5810d800d818d808d814d804d81cd80cd812d8095c096c056c0d6c0ea3f14b4563be34dcc1de18cadcdf06943602360636013605360336073600b6025b025b015b0f587f60128a2fe94');
INSERT INTO public.tiles VALUES ('7b728b2c920a2538ca40f6e6d3bc16b48abe2396be07b038bbb160e6daa4ca1f', '\x789c73f30931fc0f040c30c00c65d38cfe09a37f308c824105dec2d3818223034383ead9333eb630b90b2e115640317b23c35e15100d52cb48825a2612d43293a0968504b5ac50b5c6c6c660b5b65ce15c861c3a8bb0a965839bcbc040c85c7612d47290a0969304b55c24a8e526412d0f916abfc2d53e7060679c60cb6c36d9d6f0a4bea5c515ed9d2ad94e965b1e68ec37fc21bf1fa4f61b925afb5b376c36fdecb195ff1862d97841d3d2d259d672c27431fb0c2fc3fd3037f092e00688da030ee6d11db6f672176c6ccbce5aec96ff63316bb78ea580bcddfe136d02f63037c0d47e0815b675f2d96863f96c86459cdef31d7399dd2dd916f9d83bd87fb303a9fd0b57cbe0d87fa8d4f6ec9933b6ea0b38ad60ee3032e45d0a540776ef3f24f782dc0a520b7127a6daff24a80585031f925a84ff31d5be2341ed7b12d47e2041ed4712d47e2241ed6712d47e2141ed5712d47e2341ed7712d4fe2041ed4f12d4fe2241ed6f12d4fe2141ed5fb85a0607aeebca362086f8f68be6d8d40200cfebe733');
INSERT INTO public.tiles VALUES ('c2c2dab8bf8907fa57bf1b682c58ed652541c20bf2fa62028776ad2ee5bc1584', '\x789c73f30931648082ffff0f90483f208dfef38061140c5e20046729389e3d73c6f6ec191f5b98c80597082b068686fd4686bd2a40da1ea4969104b54c24a86526412d0b096a59c1320f1c406a3563f8e16ac5b75fb444562b0c57ebe00022ab45d6c1d5269eefb64057cb06750388c4e706905a7612d47290a0969304b55c24a8e526522d1f508c071abeec8c136c99cd26db1a9ed4b7b4b8a2bd5325dbc972cb038dfd863fe4f783d4f223a9b5bf75c366d3cf1e5bf98f21968d17342d2d9d652d274c17b3cff032dc0f73030f916e0089f1c2d3838f2d289e216a20c0c8907729483d482d23096a994850cb4c825a1612d4b292a0968d04b5ec24a8e520412d27096ab94850cb4d825a1e12d4f292a0960fae36c1f1f58b085b1dd6b9b66ca715ad52ceaaef5cf662abd5ce670dfb98b924e1691da2b6c0d1729badedf6ab536c7b3ca5ac52eaad2d255c4e599ddb3ed9ee631d0758ad00096e102441ad10096a8591d482487cf90d00d76c82a7');
INSERT INTO public.tiles VALUES ('dc257b8507b245cc52ad331477f2cf172936f5ba1e57468708df7f280f1c98de', '\x789cedd2390ac2501485e1380f715e81a02e2096c12001b14a69e172d259b98058b90dabb88017b0731fce43f499180cd8f93762e181cb2ddec7e11577688d3425880ca2fcf3939172f9951d66f3bc83a6e909cb5014bbb31a8cf5f7dfd8fd7012c026814d019b0636036c16d81cb079600bc0168155812d015b06b6026c15d81ab075601bb19d9b33c7313c217a0b7fa2abeb961eeee0d90d26b6dbb85718517794a8df76bbdab4fdb23b60f7c01e803d027b02f60cec05d82bb03eb03760efc0ca0fed038b32a79d');
INSERT INTO public.tokens VALUES ('\x7f089e0921f7d4e11582abac8d6c6e8a3a5fffe0b67e49f6912d84d0c7dd51ef', 'admin', 'admin', 'server:/var/lib/fleetloc/admin.token', 1797872616.525714);
INSERT INTO public.tokens VALUES ('\xb28d90dd2009728f9f1a3f92402671e4f457b50544013dd7d9f36cdda575fdfe', 'wall', 'viewer', NULL, 1797872617.384888);
INSERT INTO public.vehicles OVERRIDING SYSTEM VALUE VALUES ('agv-1', 1, 'hall', '$2b$04$LPJmShJInpOZja3Mc0lKfu29YHGyH0RF4CPUMqkwU6I.mh4RwaleO', 1797872616.996842, NULL, '$7$101$vCSW8hAeywUBIUKd$qlujUOA9HOsL53dqJovZo+GuFszHy3WVJbk/FxMa/hkOUyNdY+Ok1MDCeoTvClEiNVIeFAcRzCX0eSz4+q61Uw==');
INSERT INTO public.zones VALUES ('hall', 'dock', '[[0.0, 0.0], [1.0, 0.0], [1.0, 1.0]]', 'admin', 1797872617.405675);
SELECT pg_catalog.setval('public.alerts_id_seq', 1, true);
SELECT pg_catalog.setval('public.audit_id_seq', 8, true);
SELECT pg_catalog.setval('public.commands_key_seq', 1, true);
SELECT pg_catalog.setval('public.dead_letters_id_seq', 1, false);
SELECT pg_catalog.setval('public.map_decisions_id_seq', 1, true);
SELECT pg_catalog.setval('public.maps_key_seq', 2, true);
SELECT pg_catalog.setval('public.notifications_id_seq', 1, true);
SELECT pg_catalog.setval('public.vehicles_key_seq', 1, true);
ALTER TABLE ONLY public.alembic_version
    ADD CONSTRAINT alembic_version_pkc PRIMARY KEY (version_num);
ALTER TABLE ONLY public.alerts
    ADD CONSTRAINT alerts_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.audit
    ADD CONSTRAINT audit_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.commands
    ADD CONSTRAINT commands_id_key UNIQUE (id);
ALTER TABLE ONLY public.commands
    ADD CONSTRAINT commands_pkey PRIMARY KEY (key);
ALTER TABLE ONLY public.dead_letters
    ADD CONSTRAINT dead_letters_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.deltas
    ADD CONSTRAINT deltas_pkey PRIMARY KEY (vehicle, stream, seq);
ALTER TABLE ONLY public.health
    ADD CONSTRAINT health_pkey PRIMARY KEY (vehicle, t);
ALTER TABLE ONLY public.health_stray
    ADD CONSTRAINT health_stray_pkey PRIMARY KEY (vehicle, t);
ALTER TABLE ONLY public.judged
    ADD CONSTRAINT judged_pkey PRIMARY KEY (vehicle);
ALTER TABLE ONLY public.latest
    ADD CONSTRAINT latest_pkey PRIMARY KEY (vehicle, kind);
ALTER TABLE ONLY public.map_decisions
    ADD CONSTRAINT map_decisions_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.map_versions
    ADD CONSTRAINT map_versions_pkey PRIMARY KEY (map, version);
ALTER TABLE ONLY public.maps
    ADD CONSTRAINT maps_key_key UNIQUE (key);
ALTER TABLE ONLY public.maps
    ADD CONSTRAINT maps_pkey PRIMARY KEY (name);
ALTER TABLE ONLY public.notifications
    ADD CONSTRAINT notifications_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.place_quality
    ADD CONSTRAINT place_quality_pkey PRIMARY KEY (map, ix, iy);
ALTER TABLE ONLY public.pose_history
    ADD CONSTRAINT pose_history_pkey PRIMARY KEY (vehicle, t);
ALTER TABLE ONLY public.poses
    ADD CONSTRAINT poses_pkey PRIMARY KEY (vehicle, t);
ALTER TABLE ONLY public.poses_stray
    ADD CONSTRAINT poses_stray_pkey PRIMARY KEY (vehicle, t);
ALTER TABLE ONLY public.presence
    ADD CONSTRAINT presence_pkey PRIMARY KEY (vehicle);
ALTER TABLE ONLY public.reflector_health
    ADD CONSTRAINT reflector_health_pkey PRIMARY KEY (map, id);
ALTER TABLE ONLY public.suspects
    ADD CONSTRAINT suspects_pkey PRIMARY KEY (map, vehicle);
ALTER TABLE ONLY public.tiles
    ADD CONSTRAINT tiles_pkey PRIMARY KEY (hash);
ALTER TABLE ONLY public.tokens
    ADD CONSTRAINT tokens_origin_key UNIQUE (origin);
ALTER TABLE ONLY public.tokens
    ADD CONSTRAINT tokens_pkey PRIMARY KEY (hash);
ALTER TABLE ONLY public.vehicles
    ADD CONSTRAINT vehicles_key_key UNIQUE (key);
ALTER TABLE ONLY public.vehicles
    ADD CONSTRAINT vehicles_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.zones
    ADD CONSTRAINT zones_pkey PRIMARY KEY (map, name);
CREATE INDEX alerts_subject_id_idx ON public.alerts USING btree (subject, id);
CREATE INDEX audit_subject_id_idx ON public.audit USING btree (subject, id);
CREATE INDEX commands_expires_at_idx ON public.commands USING btree (expires_at) WHERE (result IS NULL);
CREATE INDEX commands_vehicle_key_idx ON public.commands USING btree (vehicle, key);
CREATE INDEX deltas_map_stage_site_t_idx ON public.deltas USING btree (map, stage, site_t);
CREATE INDEX deltas_tiles_idx ON public.deltas USING gin (tiles);
CREATE INDEX map_decisions_map_version_idx ON public.map_decisions USING btree (map, version);
CREATE INDEX notifications_alert_id_idx ON public.notifications USING btree (alert, id);
CREATE UNIQUE INDEX one_active_one_pending ON public.map_versions USING btree (map, state) WHERE (state = ANY (ARRAY['active'::text, 'pending'::text]));
CREATE UNIQUE INDEX one_open_alert ON public.alerts USING btree (kind, subject) WHERE (closed_at IS NULL);
CREATE UNIQUE INDEX one_token_a_name ON public.tokens USING btree (name) WHERE (origin IS NULL);
CREATE INDEX stale_places ON public.place_quality USING btree (map) WHERE stale;
ALTER INDEX public.health_pkey ATTACH PARTITION public.health_stray_pkey;
ALTER INDEX public.poses_pkey ATTACH PARTITION public.poses_stray_pkey;
CREATE TRIGGER audit AFTER INSERT ON public.commands FOR EACH ROW EXECUTE FUNCTION public.audit_command();
CREATE TRIGGER audit AFTER INSERT ON public.map_decisions FOR EACH ROW EXECUTE FUNCTION public.audit_decision();
CREATE CONSTRAINT TRIGGER audit AFTER INSERT ON public.map_versions DEFERRABLE INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION public.audit_version();
ALTER TABLE ONLY public.commands
    ADD CONSTRAINT commands_vehicle_fkey FOREIGN KEY (vehicle) REFERENCES public.vehicles(key);
ALTER TABLE ONLY public.deltas
    ADD CONSTRAINT deltas_vehicle_fkey FOREIGN KEY (vehicle) REFERENCES public.vehicles(key);
ALTER TABLE ONLY public.judged
    ADD CONSTRAINT judged_vehicle_fkey FOREIGN KEY (vehicle) REFERENCES public.vehicles(key);
ALTER TABLE ONLY public.latest
    ADD CONSTRAINT latest_vehicle_fkey FOREIGN KEY (vehicle) REFERENCES public.vehicles(key);
ALTER TABLE ONLY public.map_decisions
    ADD CONSTRAINT map_decisions_map_version_fkey FOREIGN KEY (map, version) REFERENCES public.map_versions(map, version);
ALTER TABLE ONLY public.map_versions
    ADD CONSTRAINT map_versions_map_fkey FOREIGN KEY (map) REFERENCES public.maps(name);
ALTER TABLE ONLY public.presence
    ADD CONSTRAINT presence_vehicle_fkey FOREIGN KEY (vehicle) REFERENCES public.vehicles(key);
ALTER TABLE ONLY public.suspects
    ADD CONSTRAINT suspects_map_fkey FOREIGN KEY (map) REFERENCES public.maps(name);
ALTER TABLE ONLY public.suspects
    ADD CONSTRAINT suspects_vehicle_fkey FOREIGN KEY (vehicle) REFERENCES public.vehicles(id);
ALTER TABLE ONLY public.zones
    ADD CONSTRAINT zones_map_fkey FOREIGN KEY (map) REFERENCES public.maps(name);
