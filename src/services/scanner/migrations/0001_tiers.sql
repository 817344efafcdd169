ALTER TABLE `folders` ADD `by_tier` text DEFAULT '{}' NOT NULL;--> statement-breakpoint
ALTER TABLE `spans` ADD `by_tier` text DEFAULT '{}' NOT NULL;