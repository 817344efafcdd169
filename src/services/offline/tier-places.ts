/** Where the bytes of a version in a tier are, as far as the drives can say. */
import { pastPrefix } from "../../common/key-order.ts";
import { Space, SYSTEM_BUCKET } from "../../drive/slot.ts";
import { TIERS_PREFIX, type TierPlace } from "../tiering/settings.ts";
import { readDocument } from "./bucket-names.ts";
import { choose } from "./choice.ts";
import type { ContentReader } from "./content.ts";
import type { Deployment } from "./deployment.ts";
import type { RemoteMetadata } from "./metadata.ts";
import { Survey } from "./survey.ts";

export class TierPlaces {
  readonly #places = new Map<string, TierPlace | undefined>();

  constructor(deployment: Deployment, reader: ContentReader) {
    const documents = [SYSTEM_BUCKET, Space.objects];
    const survey = new Survey(deployment, [...documents, TIERS_PREFIX], [...documents, pastPrefix(TIERS_PREFIX) ?? ""]);
    for (const sighting of survey) {
      const choice = sighting.slot.key.startsWith(TIERS_PREFIX) ? choose(sighting) : undefined;
      const write = choice?.values[0];
      if (choice && write) this.#places.set(sighting.slot.key, readDocument<TierPlace>(reader, write, choice.view));
    }
  }

  /** Undefined when the tier's settings are not on these drives. */
  urlOf({ tier, object }: RemoteMetadata): string | undefined {
    const place = this.#places.get(TIERS_PREFIX + tier);
    return place && `${place.endpoint}/${place.bucket}/${place.prefix}${object}`;
  }
}
