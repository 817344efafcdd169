-- WITHOUT ROWID is added to the generated text, because drizzle cannot express it: rows are stored in key order.
CREATE TABLE `bodies` (
	`id` integer PRIMARY KEY NOT NULL,
	`bytes` blob NOT NULL
);
--> statement-breakpoint
CREATE TABLE `facts` (
	`name` text PRIMARY KEY NOT NULL,
	`value` text NOT NULL
);
--> statement-breakpoint
CREATE TABLE `pending` (
	`bucket` integer NOT NULL,
	`space` integer NOT NULL,
	`key` text NOT NULL,
	`version` text NOT NULL,
	`confirmed` text NOT NULL,
	`unsettled` integer NOT NULL,
	`since` integer NOT NULL,
	PRIMARY KEY(`bucket`, `space`, `key`, `version`)
) WITHOUT ROWID;
--> statement-breakpoint
CREATE INDEX `unsettled_slots` ON `pending` (`bucket`,`space`,`key`,`version`) WHERE unsettled = 1;--> statement-breakpoint
CREATE TABLE `records` (
	`bucket` integer NOT NULL,
	`space` integer NOT NULL,
	`key` text NOT NULL,
	`version` text NOT NULL,
	`stamp` text NOT NULL,
	`body` integer,
	`record` blob NOT NULL,
	PRIMARY KEY(`bucket`, `space`, `key`, `version`, `stamp`)
) WITHOUT ROWID;
--> statement-breakpoint
CREATE TABLE `seals` (
	`bucket` integer PRIMARY KEY NOT NULL,
	`epoch` integer NOT NULL
);
--> statement-breakpoint
CREATE TABLE `shard_files` (
	`id` text PRIMARY KEY NOT NULL,
	`claims` integer NOT NULL,
	`changed` integer NOT NULL
) WITHOUT ROWID;
--> statement-breakpoint
CREATE INDEX `unclaimed_files` ON `shard_files` (`changed`) WHERE claims = 0;
